"""A compose project of the checkout's own docker-compose.yml."""

import asyncio
import contextlib
import os

from droopnet._running.launch.on_bus import free_port
from support.scenarios import ROOT


def project_environment(**settings):
    return os.environ | {
        "COMPOSE_FILE": str(ROOT / "docker-compose.yml"),
        "COMPOSE_PROJECT_NAME": f"droopnet-test-{os.urandom(3).hex()}",
        # The docker SDK has only the classic builder. Sharing its cache spares the tests a second full build.
        "DOCKER_BUILDKIT": "0",
        "DASHBOARD_PORT": str(free_port()),
        **{name: str(value) for name, value in settings.items()},
    }


async def docker(*arguments, environment=None, check=True):
    process = await asyncio.create_subprocess_exec(
        "docker", *arguments, env=environment, stdout=asyncio.subprocess.PIPE, stderr=asyncio.subprocess.PIPE
    )
    out, err = await process.communicate()
    assert not (check and process.returncode), err.decode()[-3000:]
    return out.decode()


@contextlib.asynccontextmanager
async def compose_up(**settings):
    """Yields a function that runs `docker compose ...` on the project."""
    environment = project_environment(**settings)

    async def compose(*arguments):
        return await docker("compose", *arguments, environment=environment)

    try:
        await compose("up", "--detach")
        yield compose
    except BaseException:
        print(await compose("logs", "--tail=20"))
        raise
    finally:
        await docker("compose", "down", "--volumes", "--timeout=1", environment=environment, check=False)
