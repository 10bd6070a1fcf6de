"""What a mode has to do for `Grid`."""

from __future__ import annotations

import math
import subprocess
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from droopnet_core.bus.address import BusAddress
from droopnet_core.bus.peer import DEFAULT_DEADLINE
from droopnet_core.errors import InputError, suggest
from droopnet_core.messages import Body

if TYPE_CHECKING:
    from droopnet._prepare.plan import Plan

MODES = ("processes", "docker", "embedded")
# Without `nodes`, a larger grid than this shares so many nodes: each takes some 35 MB.
MOST_NODES_BY_DEFAULT = 64
Fault = Literal["kill", "pause", "partition"]


@dataclass(frozen=True)
class Options:
    mode: str = "processes"
    nodes: int | None = None
    realtime: bool = False
    deadline: float | None = DEFAULT_DEADLINE
    broker: str | None = None
    progress: Callable[[Body], None] | None = None
    waiting_solver: subprocess.Popen[bytes] | None = None

    def __post_init__(self) -> None:
        if self.mode not in MODES:
            raise InputError(f"there is no mode {self.mode!r}; {suggest(self.mode, MODES)}")
        if self.nodes is not None and self.nodes < 1:
            raise InputError(f"nodes must be at least 1, not {self.nodes}")
        if self.deadline is not None and not 2 <= self.deadline < math.inf:
            raise InputError(f"the deadline must be at least 2 s, or off, not {self.deadline}")
        if self.broker and self.mode != "processes":
            raise InputError("an outside broker needs mode processes")
        if self.broker:
            BusAddress.parse(self.broker).tls_context()


class Backend(ABC):
    """A service is named by its role, or by the first converter that its node hosts."""

    def __init__(self, plan: Plan, folder: Path, options: Options, nodes: dict[str, slice]) -> None:
        self._plan, self._folder, self._options, self._nodes = plan, folder, options, nodes
        self.broker: str | None = None
        self.told_of_end = False
        """Whether a call has already raised the error that ended the run."""

    @abstractmethod
    async def start(self) -> None: ...

    @abstractmethod
    async def advance(self, tick: int) -> dict[str, Any]:
        """Run until this tick is done. Returns `t` and the recorded quantities then."""

    @abstractmethod
    async def inject(self, event: Body) -> None: ...

    @abstractmethod
    async def break_service(self, service: str, fault: Fault, earlier: Fault | None) -> None:
        """`earlier` is the pause or partition that a kill replaces."""

    @abstractmethod
    async def mend_service(self, service: str, fault: Fault) -> None: ...

    @abstractmethod
    async def close(self, finished: bool) -> None:
        """End the run, leave its folder readable, and leave nothing running."""
