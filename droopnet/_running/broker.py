"""Runs an MQTT broker: Mosquitto where it is installed, else amqtt."""

from __future__ import annotations

import base64
import hashlib
import logging
import os
import re
import shutil
import socket
import stat
import subprocess
import tempfile
import threading
from dataclasses import dataclass
from pathlib import Path

from droopnet_core.bus.address import read_password
from droopnet_core.errors import InputError, RunError

log = logging.getLogger("droopnet")
_HASH_ROUNDS = 10_000


@dataclass(frozen=True)
class BrokerSettings:
    listen: str
    port: int
    anonymous: bool = False
    certificate: Path | None = None
    key: Path | None = None
    socket_path: Path | None = None
    """Also listen on this Unix socket, if the broker and the system can."""


def serve_broker(settings: BrokerSettings, stop: threading.Event) -> None:
    password = read_password()
    if not (password or settings.anonymous or settings.listen in ("127.0.0.1", "::1", "localhost")):
        raise InputError(
            "a broker beyond loopback needs a password in DROOPNET_PASSWORD or DROOPNET_PASSWORD_FILE; "
            "on a private container network, pass --anonymous"
        )
    if bool(settings.certificate) != bool(settings.key):
        raise InputError("TLS needs both --certificate and --key")
    for path in filter(None, (settings.certificate, settings.key)):
        if not os.access(path, os.R_OK):
            raise InputError(f"{path} cannot be read")
    if mosquitto := _find_mosquitto():
        _serve_mosquitto(mosquitto, settings, password, stop)
    elif password or settings.certificate:
        raise InputError("a broker with a password or TLS needs Mosquitto; install it")
    else:
        _serve_amqtt(settings, stop)


def _find_mosquitto() -> str | None:
    if os.environ.get("DROOPNET_BROKER_PROGRAM") == "amqtt":
        return None
    # Debian and Homebrew put it where an ordinary user's PATH does not look.
    return shutil.which("mosquitto") or shutil.which(
        "mosquitto", path="/usr/sbin:/usr/local/sbin:/opt/homebrew/sbin"
    )


def _serve_mosquitto(
    program: str, settings: BrokerSettings, password: str | None, stop: threading.Event
) -> None:
    lines = [
        "set_tcp_nodelay true",
        "max_queued_messages 100000",
        "connection_messages false",
        "log_type error",
        f"allow_anonymous {'false' if password else 'true'}",
    ]
    is_root = hasattr(os, "getuid") and os.getuid() == 0
    # Before the port, so that a service which finds the port open has found the socket too.
    if settings.socket_path and _prepare_socket(settings.socket_path, program, is_root):
        lines.append(f"listener 0 {settings.socket_path}")
    lines.append(f"listener {settings.port} {''.join(settings.listen.split())}")
    if settings.certificate and settings.key:
        lines += [f"certfile {settings.certificate.resolve()}", f"keyfile {settings.key.resolve()}"]
    if is_root and (password or settings.certificate):
        # It would otherwise drop to a user that cannot read these files.
        lines.insert(0, "user root")
    with tempfile.TemporaryDirectory(prefix="droopnet-broker-") as folder:
        if password:
            passwords = Path(folder, "passwords")
            passwords.touch(0o600)
            passwords.write_text(f"droopnet:{_mosquitto_hash(password)}\n")
            lines.append(f"password_file {passwords}")
        config = Path(folder, "mosquitto.conf")
        config.write_text("\n".join(lines) + "\n")
        with subprocess.Popen([program, "-c", str(config)]) as process:
            while process.poll() is None and not stop.wait(0.02) and not _listens(settings):
                pass
            # It has read its files by now, and if we are killed outright nobody else would remove them.
            shutil.rmtree(folder)
            log.info("Mosquitto listens on %s port %d", settings.listen, settings.port)
            while process.poll() is None and not stop.wait(0.1):
                pass
            process.terminate()
    if not stop.is_set():
        raise RunError(f"Mosquitto ended with status {process.returncode}")


def _prepare_socket(path: Path, program: str, is_root: bool) -> bool:
    """Whether Mosquitto can listen there. It has Unix sockets from version 2, and their paths must be short."""
    usage = subprocess.run([program, "-h"], capture_output=True, text=True, errors="replace").stdout
    if not re.search(r"version [2-9]\.", usage) or re.search(r"\s", str(path)):
        return False
    try:
        path.unlink(missing_ok=True)
        with socket.socket(socket.AF_UNIX) as probe:
            probe.bind(str(path))
        path.unlink()
        if is_root:
            # It drops to this user before it listens.
            shutil.chown(path.parent, "mosquitto")
            return all(folder.stat().st_mode & stat.S_IXOTH for folder in path.parents[1:])
    except (OSError, LookupError):
        return False
    return True


def _listens(settings: BrokerSettings) -> bool:
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(settings.listen, settings.listen)
    try:
        socket.create_connection((host, settings.port), timeout=1).close()
    except OSError:
        return False
    return True


def _mosquitto_hash(password: str) -> str:
    salt = os.urandom(12)
    digest = hashlib.pbkdf2_hmac("sha512", password.encode(), salt, _HASH_ROUNDS)
    return f"$7${_HASH_ROUNDS}${base64.b64encode(salt).decode()}${base64.b64encode(digest).decode()}"


def _serve_amqtt(settings: BrokerSettings, stop: threading.Event) -> None:
    import asyncio

    from amqtt.broker import Broker
    from amqtt.errors import BrokerError

    async def serve() -> None:
        config = {
            "listeners": {"default": {"type": "tcp", "bind": f"{settings.listen}:{settings.port}"}},
            "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
        }
        await Broker(config).start()
        log.info("amqtt listens on %s port %d", settings.listen, settings.port)
        while not stop.is_set():
            await asyncio.sleep(0.1)

    # It logs a traceback for each client that goes away.
    for name in ("amqtt", "transitions", "asyncio"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        asyncio.new_event_loop().run_until_complete(serve())
    except BrokerError as error:
        raise RunError(
            f"the broker cannot listen on port {settings.port}: {error.__cause__ or error}"
        ) from None
