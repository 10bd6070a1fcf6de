"""An outside broker with a password and TLS."""

from pathlib import Path

import pytest
import trustme
from support.cli import cli
from support.grids import assert_same_run
from support.scenarios import embedded

import droopnet
from droopnet._running.launch.on_bus import free_port

SECRET = 'correct horse: "battery"/stäple\\$x'
SHORT = {"duration": 1.2, "step": 0.01}


@pytest.fixture
def broker(start, broker_program, monkeypatch):
    authority = trustme.CA()
    authority.cert_pem.write_to_path("ca.pem")
    certificate = authority.issue_cert("127.0.0.1")
    certificate.cert_chain_pems[0].write_to_path("cert.pem")
    certificate.private_key_pem.write_to_path("key.pem")
    Path("password").write_text(SECRET + "\r\n", encoding="utf-8")
    monkeypatch.setenv("DROOPNET_PASSWORD_FILE", "password")
    monkeypatch.setenv("DROOPNET_CA_FILE", "ca.pem")
    port = free_port()
    start("serve", "broker", f"--port={port}", "--certificate=cert.pem", "--key=key.pem")
    return f"mqtts://127.0.0.1:{port}/lab"


def test_a_run_over_tls_keeps_its_secret(start, broker):
    run = start(
        "run", "clock-drift", f"--broker={broker}", "--out=run", *(f"--set={k}={v}" for k, v in SHORT.items())
    )
    printed = "".join(run.communicate(timeout=120))
    assert run.returncode == 0, printed
    assert_same_run(embedded("clock-drift", SHORT), droopnet.load("run"), rel=0)
    written = [path.read_bytes() for path in Path("run").rglob("*") if path.is_file()]
    assert not any(b"correct horse" in data for data in (printed.encode(), *written))


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (
            lambda: Path("wrong").write_text("wrong horse") and {"DROOPNET_PASSWORD_FILE": "wrong"},
            "refused the login",
        ),
        (lambda: {"DROOPNET_CA_FILE": ""}, "is not trusted"),
    ],
    ids=["password", "authority"],
)
def test_a_wrong_password_or_authority_is_named(start, broker, monkeypatch, spoil, cause):
    for name, value in spoil().items():
        monkeypatch.setenv(name, value)
    node = start("serve", "node", f"--broker={broker}")
    for printed in (node.communicate(timeout=60)[1], cli("status", f"--broker={broker}").err):
        assert cause in printed
        assert "horse" not in printed


def test_a_broker_beyond_loopback_needs_a_password(start):
    broker = start("serve", "broker", "--listen=0.0.0.0", f"--port={free_port()}")
    assert "needs a password" in broker.communicate(timeout=60)[1]
    assert broker.returncode == 2
