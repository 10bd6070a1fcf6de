"""Finds the grid that `droopnet inject` and `status` mean."""

from __future__ import annotations

import contextlib
import json
import os
from collections.abc import Iterator
from pathlib import Path

import psutil

from droopnet_core.bus.address import BusAddress
from droopnet_core.errors import InputError, RunError
from droopnet_core.run_format import write_json

COMPOSE_BROKER_LABEL = "droopnet.compose-broker"
_PROJECT_LABEL = "com.docker.compose.project"


def _registry() -> Path:
    return Path(os.environ.get("DROOPNET_STATE_DIR") or Path.home() / ".cache" / "droopnet") / "live"


@contextlib.contextmanager
def registered(address: BusAddress, name: str, folder: Path) -> Iterator[None]:
    """A home folder that cannot be written only means that the run has to be named with --broker."""
    entry = _registry() / f"{os.urandom(8).hex()}.json"
    with contextlib.suppress(OSError):
        entry.parent.mkdir(parents=True, exist_ok=True)
        owner = {"pid": os.getpid(), "born": psutil.Process().create_time()}
        write_json(entry, {"broker": str(address), "what": f"{name}, into {folder}", **owner})
    try:
        yield
    finally:
        with contextlib.suppress(OSError):
            entry.unlink()


def is_alive(pid: int, born: float) -> bool:
    try:
        process = psutil.Process(pid)
        return bool(abs(process.create_time() - born) < 2 and process.status() != psutil.STATUS_ZOMBIE)
    except psutil.Error:
        return False


def find_broker(given: str | None) -> BusAddress:
    """The address given, or that of the one grid that runs here, from `droopnet run` or from compose."""
    if url := given or os.environ.get("DROOPNET_BROKER"):
        return BusAddress.parse(url)
    found = _launched() | _composed()
    if not found:
        raise RunError(
            "no running grid was found. Start one with `droopnet run` (not embedded) or `docker compose up`, "
            "or name its broker with --broker"
        )
    if len(found) > 1:
        choices = "".join(f"\n  --broker {url}   {what}" for url, what in found.items())
        raise InputError(f"several grids are running; choose one:{choices}")
    return BusAddress.parse(next(iter(found)))


def _launched() -> dict[str, str]:
    found = {}
    for entry in sorted(_registry().glob("*.json")):
        with contextlib.suppress(OSError, ValueError, LookupError):
            run = json.loads(entry.read_bytes())
            if is_alive(run["pid"], run["born"]):
                found[run["broker"]] = run["what"]
            else:
                entry.unlink()
    return found


def _composed() -> dict[str, str]:
    import docker

    try:
        with contextlib.closing(docker.from_env(timeout=3)) as client:
            brokers = client.api.containers(filters={"label": COMPOSE_BROKER_LABEL})
    except (docker.errors.DockerException, OSError):
        return {}
    return {
        f"mqtt://127.0.0.1:{port['PublicPort']}": "compose project "
        + broker["Labels"].get(_PROJECT_LABEL, "")
        for broker in brokers
        for port in broker["Ports"]
        if port.get("PublicPort")
    }
