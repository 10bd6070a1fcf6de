"""The images, under the builder that current Docker uses."""

import json
import subprocess
from pathlib import Path

import pytest
from support.compose import docker, project_environment

pytestmark = pytest.mark.docker


async def test_compose_asks_for_no_privilege_by_default():
    printed = await docker(
        "compose", "config", "--format=json", environment=project_environment(BUILD_NETWORK="")
    )
    services = json.loads(printed)["services"].values()
    assert {service["build"]["network"] for service in services if "build" in service} == {"default"}
    binds = [each for service in services for each in service.get("volumes", []) if each["type"] == "bind"]
    assert [(each["read_only"], each["bind"]["selinux"]) for each in binds] == [(True, "z")] * 2


async def test_buildkit_builds_a_small_node_image_that_says_what_it_lacks():
    name = "droopnet:buildkit"
    await docker("compose", "build", environment=project_environment(DOCKER_BUILDKIT=1, IMAGE=name))
    try:
        assert int(await docker("image", "inspect", "--format={{.Size}}", f"{name}-node")) <= 300e6
        run = ("run", "--rm", "--network=none")
        assert "lab: finished" in await docker(
            *run, name, "droopnet", "run", "lab", "--converters=1", "--set=duration=0.1"
        )
        Path("law.py").write_text(
            "import numpy.linalg\nfrom droopnet import Controller, parameter\nimport scipy\n"
        )
        mount = f"--volume={Path('law.py').resolve()}:/law.py:ro,z"
        node = ["docker", *run, mount, f"{name}-node", "droopnet", "serve", "node", "--controller=/law.py"]
        printed = subprocess.run(node, capture_output=True, text=True).stderr
        assert "No module named 'scipy'" in printed
        assert "NODE_TARGET=full" in printed
    finally:
        await docker("image", "rm", name, f"{name}-node")
