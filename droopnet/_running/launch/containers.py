"""`docker` mode: a container for each service, through the docker SDK.

Containers join and leave their network one at a time. With dozens at once, an engine can miscount its
endpoints, and then refuses to remove it (moby issue 42119).
"""

from __future__ import annotations

import contextlib
import logging
import os
import socket
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import docker
import psutil

from droopnet._prepare.plan import Plan
from droopnet._prepare.source import module_homes
from droopnet._running.launch.backend import Fault, Options
from droopnet._running.launch.host_access import host_access
from droopnet._running.launch.image import ensure_image
from droopnet._running.launch.live_runs import is_alive
from droopnet._running.launch.on_bus import BusBackend, free_port
from droopnet_core.bus.address import BusAddress
from droopnet_core.errors import RunError
from droopnet_core.messages import BROKER, SOLVER
from droopnet_core.run_format import RUN_ENTRIES

log = logging.getLogger("droopnet")
_RUN_LABEL, _OWNER_LABEL = "droopnet.run", "droopnet.owner"
_IMAGE_USER = 1000
_FOLDER, _MODULES = Path("/run-folder"), Path("/modules")
_AT_ONCE = 4


class DockerBackend(BusBackend):
    def __init__(self, plan: Plan, folder: Path, options: Options, nodes: dict[str, slice]) -> None:
        super().__init__(plan, folder, options, nodes)
        self._name = f"droopnet-{os.urandom(4).hex()}"
        owner = f"{socket.gethostname()} {os.getpid()} {psutil.Process().create_time()}"
        self._labels = {_RUN_LABEL: self._name, _OWNER_LABEL: owner}
        self._port = free_port()
        self._containers: dict[str, Any] = {}
        self._docker: Any = None
        self._folder_owner = folder.stat().st_uid
        self._lends_folder = False

    def _start_all(self) -> BusAddress:
        with _engine_errors():
            self._docker = docker.from_env()
            self._access = host_access(self._docker.info())
            self._full_image = ensure_image(self._docker, "full", lambda: self._cancelled)
            self._node_image = ensure_image(self._docker, "node", lambda: self._cancelled)
            self._remove_orphans()
            self._network = self._docker.networks.create(self._name, labels=self._labels)
            if self._access.lends_folder:
                self._lends_folder = True
                self._give_folder(_IMAGE_USER)
            with ThreadPoolExecutor(_AT_ONCE) as pool:
                list(pool.map(self._create, [BROKER, SOLVER, *self._peers]))
            for service in (BROKER, SOLVER, *self._peers):
                if not self._cancelled:
                    self._containers[service].start()
        return BusAddress(port=self._port)

    def _create(self, service: str) -> None:
        if self._cancelled:
            return
        settings: dict[str, Any] = {"labels": self._labels, "network": self._name, "init": True}
        if service == BROKER:
            command = ["serve", "broker", "--listen=0.0.0.0", "--anonymous", "--quiet"]
            settings |= {"name": f"{self._name}-broker", "ports": {"1883/tcp": ("127.0.0.1", self._port)}}
        else:
            command = self._arguments(service, BusAddress(f"{self._name}-broker"), _FOLDER)
            settings["name"] = f"{self._name}-{self._short_name(service)}"
        # A user's law may import whatever droopnet depends on, as it can in the other modes.
        reads_folder = service == SOLVER or (service in self._nodes and self._has_code)
        if reads_folder:
            modules = set(module_homes(self._plan.scenario.controllers))
            mounts = [
                (self._folder, _FOLDER, service == SOLVER),
                *((m, _MODULES / m.name, False) for m in modules),
            ]
            settings |= self._access.settings(mounts)
            settings["environment"] = {"PYTHONPATH": _MODULES.as_posix()}
        image = self._full_image if reads_folder or service == BROKER else self._node_image
        self._containers[service] = self._docker.containers.create(image, ["droopnet", *command], **settings)

    def _short_name(self, service: str) -> str:
        return f"node-{self._nodes[service].start + 1}" if service in self._nodes else service

    def _break(self, service: str, fault: Fault) -> None:
        container = self._containers[service]
        with _engine_errors():
            if fault == "pause":
                container.pause()
            elif fault == "partition":
                self._network.disconnect(container)
            elif not self._exited([service]):
                container.kill()
                container.wait()

    def _mend(self, service: str, fault: Fault) -> None:
        container = self._containers[service]
        with _engine_errors():
            if fault == "pause":
                container.unpause()
                return
            if fault == "partition":
                self._network.connect(container)
            # One that was cut off for long has given up and left. A solver that did has closed its folder.
            if service != SOLVER:
                container.start()

    def _exited(self, services: list[str]) -> dict[str, str]:
        with _engine_errors():
            listed = self._docker.api.containers(all=True, filters={"label": f"{_RUN_LABEL}={self._name}"})
            states = {each["Id"]: each for each in listed}
            ended = {}
            for service in services:
                container = self._containers[service]
                if container.id not in states:
                    ended[service] = "its container was removed"
                elif states[container.id]["State"] in ("exited", "dead"):
                    last_words = container.logs(tail=15).decode(errors="replace").strip()
                    ended[service] = f"{states[container.id]['Status']}\n{last_words}".strip()
            return ended

    def _terminate_solver(self) -> None:
        with contextlib.suppress(docker.errors.APIError):
            self._containers[SOLVER].kill("TERM")

    def _remove_all(self) -> None:
        if self._docker is None:
            return
        with _engine_errors(), contextlib.closing(self._docker):
            self._remove(self._name)
        if self._lends_folder:
            self._give_folder(self._folder_owner)

    def _remove(self, name: str) -> None:
        api, ours = self._docker.api, {"label": f"{_RUN_LABEL}={name}"}
        for container in api.containers(all=True, filters=ours):
            with contextlib.suppress(docker.errors.APIError):
                api.remove_container(container["Id"], force=True)
        for network in api.networks(filters=ours):
            try:
                api.remove_network(network["Id"])
            except docker.errors.NotFound:
                pass
            except docker.errors.APIError as error:
                if name == self._name:
                    log.warning("Docker would not remove the network %s: %s", name, error.explanation)

    def _remove_orphans(self) -> None:
        """What a launcher on this host left behind when it was killed outright."""
        for network in self._docker.api.networks(filters={"label": _OWNER_LABEL}):
            host, pid, born = network["Labels"][_OWNER_LABEL].rsplit(" ", 2)
            if host == socket.gethostname() and not is_alive(int(pid), float(born)):
                with contextlib.suppress(docker.errors.APIError):
                    self._remove(network["Labels"][_RUN_LABEL])

    def _give_folder(self, user: int) -> None:
        """The containers never run as root, so root lends them the run's files."""
        entries = [self._folder / name for name in RUN_ENTRIES if (self._folder / name).exists()]
        for path in (self._folder, *entries, *(inner for entry in entries for inner in entry.rglob("*"))):
            os.lchown(path, user, -1)


@contextlib.contextmanager
def _engine_errors() -> Iterator[None]:
    try:
        yield
    except (docker.errors.DockerException, OSError) as error:
        raise RunError(f"Docker failed: {error}. Is the engine running? Mode processes needs none") from None
