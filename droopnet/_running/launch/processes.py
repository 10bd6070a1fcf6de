"""`processes` mode: a process for each service, and a broker on loopback."""

from __future__ import annotations

import contextlib
import os
import shutil
import signal
import subprocess
import tempfile
from pathlib import Path

import psutil

from droopnet._prepare.plan import Plan
from droopnet._prepare.source import module_homes
from droopnet._running.children import ask_to_stop, shielded_from_ctrl_c
from droopnet._running.launch.backend import Fault, Options
from droopnet._running.launch.head_start import PYTHON, set_going, start_solver
from droopnet._running.launch.on_bus import BusBackend, free_port
from droopnet._running.threads import ONE_THREAD
from droopnet_core.bus.address import BusAddress
from droopnet_core.bus.direct import MEETING_PREFIX
from droopnet_core.messages import BROKER, SOLVER


class ProcessBackend(BusBackend):
    """Loopback cannot be cut, so a partition freezes the process: the others see the same silence."""

    def __init__(self, plan: Plan, folder: Path, options: Options, nodes: dict[str, slice]) -> None:
        super().__init__(plan, folder, options, nodes)
        self._processes: dict[str, subprocess.Popen[bytes]] = {}
        self._killed: set[str] = set()
        self._meeting_folder: str | None = None
        self._environment = ONE_THREAD | os.environ
        if homes := [str(home.parent) for home in module_homes(plan.scenario.controllers)]:
            self._environment["PYTHONPATH"] = os.pathsep.join(
                [*filter(None, [os.getenv("PYTHONPATH")]), *homes]
            )
        if options.broker:
            self._address = BusAddress.parse(options.broker)
        else:
            # A grid name of its own keeps two runs apart even if they pick the same port.
            self._address = BusAddress(port=free_port(), grid=os.urandom(4).hex())
            for name in ("DROOPNET_PASSWORD", "DROOPNET_PASSWORD_FILE"):
                self._environment.pop(name, None)

    def _start_all(self) -> BusAddress:
        if not self._options.broker:
            self._meeting_folder = tempfile.mkdtemp(prefix=MEETING_PREFIX)
        waiting = self._options.waiting_solver if self._environment == os.environ else None
        solver = self._processes[SOLVER] = waiting or start_solver(self._environment)
        for service in (*([] if self._options.broker else [BROKER]), *self._peers):
            self._spawn(service)
        set_going(solver, self._command(SOLVER), self._plan)
        return self._address

    def _command(self, service: str) -> list[str]:
        if service == BROKER:
            arguments = ["serve", "broker", f"--port={self._address.port}", "--quiet"]
        else:
            arguments = self._arguments(service, self._address, self._folder)
        if self._meeting_folder:
            arguments.append(f"--meeting-folder={self._meeting_folder}")
        return [*arguments, f"--parent={os.getpid()}"]

    def _spawn(self, service: str) -> None:
        self._killed.discard(service)
        self._processes[service] = subprocess.Popen(
            [*PYTHON, "droopnet", *self._command(service)],
            env=self._environment,
            stdin=subprocess.DEVNULL if self._options.deadline else None,
            **shielded_from_ctrl_c(),
        )

    def _family(self, service: str) -> list[psutil.Process]:
        """A service's process with its children, such as Mosquitto."""
        with contextlib.suppress(psutil.NoSuchProcess):
            if self._processes[service].poll() is None:
                process = psutil.Process(self._processes[service].pid)
                return [process, *process.children(recursive=True)]
        return []

    def _break(self, service: str, fault: Fault) -> None:
        if fault == "kill" and os.name == "posix" and service not in self._killed:
            # The whole group, so that a child goes too that was born this instant or has lost its parent.
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(self._processes[service].pid, signal.SIGKILL)
            self._killed.add(service)
        for process in self._family(service):
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill() if fault == "kill" else process.suspend()
        if fault == "kill":
            self._processes[service].wait()

    def _mend(self, service: str, fault: Fault) -> None:
        if fault == "kill":
            self._spawn(service)
            return
        for process in self._family(service):
            with contextlib.suppress(psutil.NoSuchProcess):
                process.resume()

    def _exited(self, services: list[str]) -> dict[str, str]:
        codes = {name: self._processes[name].poll() for name in services if name in self._processes}
        return {
            name: f"signal {-code}" if code < 0 else f"exit status {code}"
            for name, code in codes.items()
            if code is not None
        }

    def _terminate_solver(self) -> None:
        ask_to_stop(self._processes[SOLVER])

    def _remove_all(self) -> None:
        for service in self._processes:
            self._break(service, "kill")
        if self._meeting_folder:
            shutil.rmtree(self._meeting_folder, ignore_errors=True)
