import pytest
from support.cli import spawn

from droopnet._running.broker_programs import Mosquitto


@pytest.fixture(params=["mosquitto", "nats"])
def broker_program(request, monkeypatch):
    if request.param == "mosquitto" and not Mosquitto.find():
        pytest.skip("needs Mosquitto")
    monkeypatch.setenv("DROOPNET_BROKER_PROGRAM", request.param)


@pytest.fixture
def start():
    """Starts `droopnet ...`, and ends whatever still runs after the test."""
    started = []

    def start(*arguments, **options):
        started.append(spawn(*arguments, **options))
        return started[-1]

    yield start
    for process in started:
        process.terminate()
    for process in started:
        if not process.stdout.closed:
            process.communicate(timeout=60)
