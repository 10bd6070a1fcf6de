"""How a container gets at the host's files, which depends on how the engine maps users and labels files."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import docker


@dataclass(frozen=True)
class HostAccess:
    user: str | None
    """Whom the container runs as, unless that is the image's user."""
    lends_folder: bool
    """The image's user has to own the run's folder meanwhile."""
    remaps_users: bool
    selinux: bool

    def settings(self, mounts: list[tuple[Path, Path, bool]]) -> dict[str, Any]:
        """Arguments of `containers.create`. A mount is a source, a target, and whether it may be written."""
        settings: dict[str, Any] = {"user": self.user} if self.user else {}
        if self.remaps_users:
            settings["userns_mode"] = "host"
        if self.selinux:
            # Only this older form can label a mount, and it cannot take a colon in a path.
            settings["volumes"] = [
                f"{source}:{target.as_posix()}:{'rw' if writable else 'ro'},z"
                for source, target, writable in mounts
            ]
        else:
            settings["mounts"] = [
                docker.types.Mount(target.as_posix(), str(source), "bind", read_only=not writable)
                for source, target, writable in mounts
            ]
        return settings


def host_access(engine_info: dict[str, Any]) -> HostAccess:
    features = {
        option.split(",")[0].removeprefix("name=") for option in engine_info.get("SecurityOptions") or []
    }
    user, lends_folder = None, False
    if "rootless" in features:
        # There the container's root is the caller, and any other user is a stranger to the caller's files.
        user = "0:0"
    elif hasattr(os, "getuid"):
        lends_folder = os.getuid() == 0
        user = None if lends_folder else f"{os.getuid()}:{os.getgid()}"
    return HostAccess(user, lends_folder, "userns" in features, "selinux" in features)
