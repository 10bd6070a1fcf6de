"""Puts a clock master on the bus."""

from __future__ import annotations

import logging

from droopnet_core.bus.peer import Peer
from droopnet_core.messages import Body
from droopnet_master.master import ClockMaster

log = logging.getLogger("droopnet")


class MasterService(Peer):
    kind = "master"
    request_type = "sync_request"

    def start(self, assignment: Body) -> None:
        self._master = ClockMaster(assignment)
        log.info(
            "%s, by %s every %g s", assignment["role"], assignment["sync"]["type"], assignment["interval"]
        )

    def answer(self, request: Body) -> Body:
        return self._master.step(request).to_body()
