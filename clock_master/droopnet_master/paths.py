"""The ways from the master to the nodes. Each gives the time stamps of one exchange, a row a converter."""

from __future__ import annotations

import numpy as np

from droopnet_core.messages import ARRIVES, RETURNED, SENT, SYNC_WIDTH, Body
from droopnet_core.noise import Noise
from droopnet_core.timebase import Array


class Paths:
    """Stamps are relative to the tick's true time: SENT and RETURNED on the master's clock, ARRIVES true."""

    def __init__(self, assignment: Body) -> None:
        self._sync = assignment["sync"]
        names, seed = assignment["names"], assignment["seed"]
        self._count = len(names)
        self._asymmetry = np.array(assignment["asymmetry"])
        self._gps_offset = np.array(assignment["gps_offset"])
        fibre = self._sync["type"] == "fibre"
        self._jitter = Noise(seed, "sync jitter", names, "uniform" if fibre else "normal", width=2)
        self._loss = Noise(seed, "sync loss", names, "uniform")

    def stamps(self, exchange: int, master_error: float) -> Array:
        sync = self._sync
        stamps = np.zeros((self._count, SYNC_WIDTH))
        stamps[:, SENT] = master_error
        down, up = self._jitter[exchange] * sync["jitter"] if sync["jitter"] else (0.0, 0.0)
        match sync["type"]:
            case "fibre":
                stamps[:, ARRIVES] = 2 * down - sync["jitter"]
            case "gps":
                stamps[:, ARRIVES] = self._gps_offset + down
            case "ptp":
                stamps[:, ARRIVES] = sync["delay"] + self._asymmetry / 2 + down
                way_back = sync["delay"] - self._asymmetry / 2 + up
                stamps[:, RETURNED] = stamps[:, ARRIVES] + way_back + master_error
        if sync["loss"]:
            stamps[self._loss[exchange][0] < sync["loss"]] = np.nan
        return stamps
