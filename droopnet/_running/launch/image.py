"""Builds the Docker images of the droopnet that is installed here."""

from __future__ import annotations

import hashlib
import io
import logging
import os
import tarfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal

from droopnet_core.errors import RunError

log = logging.getLogger("droopnet")
# Where each package lies in a checkout, which is how the recipe expects them.
_PACKAGES = (
    "droopnet", "droopnet_core", "grid_solver/droopnet_solver", "node/droopnet_node", "clock_master/droopnet_master",
)  # fmt: skip
_RECIPE = ("Dockerfile", "pyproject.toml", "README.md", "LICENSE")
_NETWORK_ADVICE = "\nIf containers cannot reach the network here, as behind some VPNs, set BUILD_NETWORK=host"


def ensure_image(client: Any, target: Literal["full", "node"], cancelled: Callable[[], bool]) -> str:
    """The tag is a hash of the code, so containers never run another version than their launcher."""
    files = _build_context()
    digest = hashlib.sha256(repr(sorted((n, data) for n, data in files.items() if n != "README.md")).encode())
    tag = f"droopnet:{digest.hexdigest()[:12]}{'-node' if target == 'node' else ''}"
    if client.images.list(tag):
        return tag
    log.warning("building the image %s, which takes a few minutes the first time", tag)
    archive = io.BytesIO()
    with tarfile.open(fileobj=archive, mode="w") as tar:
        # With the entries that `docker build` would send, so that the two share their cached layers.
        for folder in sorted({parent.as_posix() for name in files for parent in Path(name).parents[:-1]}):
            entry = tarfile.TarInfo(folder)
            entry.type, entry.mode = tarfile.DIRTYPE, 0o755
            tar.addfile(entry)
        for name, data in files.items():
            entry = tarfile.TarInfo(name)
            entry.size, entry.mtime = len(data), 1_700_000_000
            tar.addfile(entry, io.BytesIO(data))
    archive.seek(0)
    output = ""
    network = os.environ.get("BUILD_NETWORK") or "default"
    settings = {"target": target, "network_mode": network, "rm": True, "forcerm": True, "timeout": 1800}
    for line in client.api.build(fileobj=archive, custom_context=True, tag=tag, decode=True, **settings):
        output += line.get("stream", "")
        if "error" in line:
            advice = "" if network == "host" else _NETWORK_ADVICE
            raise RunError(f"the image could not be built: {line['error']}\n{output[-1500:]}{advice}")
        if cancelled():
            raise RunError("the build of the image was interrupted")
    return tag


def _build_context() -> dict[str, bytes]:
    """A wheel carries the recipe inside the package; a checkout has it at the top."""
    root = Path(__file__).parents[3]
    recipe = root / "droopnet" / "_recipe"
    files = {name: ((recipe if recipe.is_dir() else root) / name).read_bytes() for name in _RECIPE}
    for place in _PACKAGES:
        package = root / (Path(place).name if recipe.is_dir() else place)
        for path in sorted(package.rglob("*")):
            inside = path.relative_to(package)
            if path.is_file() and not {"__pycache__", "_recipe"} & set(inside.parts):
                files[f"{place}/{inside.as_posix()}"] = path.read_bytes()
    return files
