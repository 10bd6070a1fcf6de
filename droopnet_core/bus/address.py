"""Where the broker is, how to log in, and the topics of one grid."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import quote, unquote, urlsplit

from droopnet_core.errors import InputError

if TYPE_CHECKING:
    import ssl

# The only text that ever becomes part of a topic.
TOPIC_WORD = re.compile(r"[A-Za-z0-9_-]{1,64}")
OUR_CLIENT_ID = re.compile(r"droopnet[0-9a-f]{14}")


@dataclass(frozen=True)
class BusAddress:
    """`grid` is the part of each topic that lets several runs share a broker."""

    host: str = "127.0.0.1"
    port: int = 1883
    grid: str = "default"
    tls: bool = False
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    ca_file: str | None = None
    meeting_folder: Path | None = None
    """Where the services of one launcher find each other, to pass ticks without the broker."""

    @classmethod
    def parse(cls, url: str) -> BusAddress:
        """From mqtt[s]://[user@]host[:port][/grid]. Secrets come from the environment, never from `url`."""
        form = "write it as mqtt://host:1883, or mqtts://user@host:8883/grid"
        try:
            parts = urlsplit(url if "://" in url else f"mqtt://{url}")
            if parts.password is not None:
                raise InputError(
                    "the broker's address holds a password, where others can see it; "
                    "put it in DROOPNET_PASSWORD or in a file named by DROOPNET_PASSWORD_FILE"
                )
            port = parts.port
        except InputError:
            raise
        except ValueError:
            raise InputError(f"the broker's address cannot be read; {form}") from None
        grid = parts.path.strip("/") or "default"
        if parts.scheme not in ("mqtt", "mqtts") or not parts.hostname or not TOPIC_WORD.fullmatch(grid):
            raise InputError(f"the broker's address cannot be read; {form}")
        tls, password = parts.scheme == "mqtts", read_password()
        username = unquote(parts.username or "") or ("droopnet" if password else None)
        ca_file = os.environ.get("DROOPNET_CA_FILE") or None
        return cls(parts.hostname, port or (8883 if tls else 1883), grid, tls, username, password, ca_file)

    def __str__(self) -> str:
        user = f"{quote(self.username, safe='')}@" if self.username else ""
        host = f"[{self.host}]" if ":" in self.host else self.host
        grid = "" if self.grid == "default" else f"/{self.grid}"
        return f"{'mqtts' if self.tls else 'mqtt'}://{user}{host}:{self.port}{grid}"

    def topic(self, *levels: str | int) -> str:
        return "/".join(("droopnet", self.grid, *map(str, levels)))

    def tls_context(self) -> ssl.SSLContext | None:
        if not self.tls:
            return None
        import ssl

        try:
            context = ssl.create_default_context(cafile=self.ca_file)
        except OSError as error:
            raise InputError(
                f"DROOPNET_CA_FILE: {self.ca_file} is no certificate: {error.strerror}"
            ) from None
        if self.ca_file:
            # From Python 3.13 the default refuses a CA with no key usage, as `openssl req -x509` makes them.
            context.verify_flags &= ~ssl.VERIFY_X509_STRICT
        return context


def new_client_id() -> str:
    return "droopnet" + os.urandom(7).hex()


def read_password() -> str | None:
    if path := os.environ.get("DROOPNET_PASSWORD_FILE"):
        try:
            return Path(path).read_text(encoding="utf-8-sig", errors="replace").rstrip("\r\n") or None
        except OSError as error:
            raise InputError(f"DROOPNET_PASSWORD_FILE: {path} cannot be read: {error.strerror}") from None
    return os.environ.get("DROOPNET_PASSWORD") or None
