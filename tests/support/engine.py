"""What the container tests need of a machine."""

import functools
import os
import re
import shutil
import subprocess

from support.scenarios import ROOT

BASE_IMAGE = re.search(r"^FROM (\S+)", (ROOT / "Dockerfile").read_text(encoding="utf-8"), re.MULTILINE)[1]


def _complaint(*arguments):
    """The last line of a docker command that fails."""
    try:
        ran = subprocess.run(["docker", *arguments], capture_output=True, text=True, timeout=150)
    except subprocess.TimeoutExpired:
        return "no answer"
    return ran.returncode and (ran.stderr.strip().splitlines() or ["it failed"])[-1]


@functools.cache
def what_docker_lacks():
    if not shutil.which("docker") or _complaint("info"):
        return "needs a running Docker engine"
    if _complaint("compose", "version"):
        return "needs Docker Compose v2, as `docker compose`"
    if _complaint("image", "inspect", BASE_IMAGE) and (why := _complaint("pull", BASE_IMAGE)):
        return f"needs the image {BASE_IMAGE}, which cannot be pulled: {why}"
    network = os.environ.get("BUILD_NETWORK") or "default"
    update = ("timeout", "60", "apt-get", "update", "--error-on=any", "--option=Acquire::Retries=0")
    if _complaint("run", "--rm", f"--network={network}", BASE_IMAGE, *update):
        return f"needs a build to reach Debian's packages, which fails on the {network} network; see BUILD_NETWORK"
    return None
