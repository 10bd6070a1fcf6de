"""Systems, engines and versions that are not here, each simulated where droopnet meets it."""

import os
import shutil
import signal
import socket
import ssl
import subprocess
import tomllib
from importlib.metadata import requires
from pathlib import Path
from types import SimpleNamespace

import pytest
import trustme
from packaging.requirements import Requirement
from support.engine import what_docker_lacks
from support.scenarios import ROOT

from droopnet import RunError
from droopnet._running import children
from droopnet._running.launch import head_start, image, on_bus
from droopnet._running.launch.host_access import host_access
from droopnet_core.bus import stream
from droopnet_core.bus.address import BusAddress
from droopnet_core.bus.link import untrusted

MOUNTS = [
    (Path("/home/a/run"), Path("/run-folder"), True),
    (Path("/home/a/laws"), Path("/modules/laws"), False),
]


@pytest.mark.parametrize(
    ("features", "uid", "user", "lends"),
    [([], 1234, "1234:50", False), ([], 0, None, True), (["name=rootless"], 1234, "0:0", False)],
)
def test_the_solver_runs_as_whoever_can_write_the_folder(features, uid, user, lends, monkeypatch):
    monkeypatch.setattr(os, "getuid", lambda: uid)
    monkeypatch.setattr(os, "getgid", lambda: 50)
    access = host_access({"SecurityOptions": ["name=seccomp,profile=builtin", *features]})
    assert (access.settings(MOUNTS).get("user"), access.lends_folder) == (user, lends)
    assert [mount["ReadOnly"] for mount in access.settings(MOUNTS)["mounts"]] == [False, True]


def test_mounts_are_labelled_under_selinux_and_users_not_remapped():
    settings = host_access({"SecurityOptions": ["name=selinux", "name=userns"]}).settings(MOUNTS)
    assert settings["volumes"] == ["/home/a/run:/run-folder:rw,z", "/home/a/laws:/modules/laws:ro,z"]
    assert settings["userns_mode"] == "host"


@pytest.mark.parametrize(("asked", "used"), [("", "default"), ("host", "host")])
def test_a_build_uses_the_hosts_network_only_if_asked(asked, used, monkeypatch):
    monkeypatch.setenv("BUILD_NETWORK", asked)
    builds = []
    api = SimpleNamespace(build=lambda **settings: builds.append(settings) or [{"error": "no route"}])
    with pytest.raises(RunError, match="no route") as failure:
        image.ensure_image(SimpleNamespace(api=api, images=SimpleNamespace(list=lambda _: [])), "node", bool)
    assert (builds[0]["network_mode"], builds[0]["target"]) == (used, "node")
    assert ("BUILD_NETWORK=host" in str(failure.value)) == (used == "default")


@pytest.mark.parametrize(
    ("failing", "reason"),
    [
        ("info", "a running Docker engine"),
        ("compose", "Compose v2"),
        ("image|pull", "cannot be pulled: it said no"),
        ("run", "BUILD_NETWORK"),
        ("image", None),
    ],
)
def test_container_tests_say_why_they_skip(failing, reason, monkeypatch):
    Path("docker").write_text(f"#!/bin/sh\ncase $1 in {failing}) echo it said no >&2; exit 1;; esac\n")
    Path("docker").chmod(0o755)
    monkeypatch.setenv("PATH", str(Path.cwd()))
    lack = what_docker_lacks.__wrapped__()
    assert reason in lack if reason else lack is None


def test_on_windows_ctrl_c_stays_with_the_launcher(monkeypatch):
    monkeypatch.setattr(children, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0x200, raising=False)
    monkeypatch.setattr(signal, "CTRL_BREAK_EVENT", 1, raising=False)
    monkeypatch.setattr(subprocess, "Popen", lambda _, **options: options)
    assert head_start.start_solver()["creationflags"] == 0x200
    sent = []
    children.ask_to_stop(SimpleNamespace(send_signal=sent.append))
    assert sent == [1]
    sources = (ROOT / "droopnet").rglob("*.py")
    assert [path.name for path in sources if b"start_new_session" in path.read_bytes()] == ["children.py"]


def test_a_socket_that_reaches_itself_is_refused_and_frees_the_port(monkeypatch):
    port, unlucky = on_bus.free_port(), socket.socket()
    unlucky.bind(("127.0.0.1", port))
    unlucky.connect(("127.0.0.1", port))
    monkeypatch.setattr(socket, "create_connection", lambda *_: unlucky)
    assert not stream.is_listening("127.0.0.1", port)
    with socket.socket() as broker:
        broker.bind(("127.0.0.1", port))


@pytest.mark.parametrize(("first", "last"), [(32768, 60999), (10000, 30000)])
def test_the_brokers_port_is_none_that_a_client_can_draw(first, last, monkeypatch):
    Path("range").write_text(f"{first}\t{last}\n")
    monkeypatch.setattr(on_bus, "_EPHEMERAL_PORTS", Path("range"))
    assert not any(first <= on_bus.free_port() <= last for _ in range(20))


def test_a_user_name_is_percent_decoded_and_handed_on_whole():
    address = BusAddress.parse("mqtt://j%C3%BCrgen%40lab%2F1%3A%25@host/grid")
    assert address.username == "jürgen@lab/1:%"
    assert BusAddress.parse(str(address)) == address


def test_a_plain_openssl_authority_passes_python_3_13s_default(monkeypatch):
    if not shutil.which("openssl"):
        pytest.skip("needs openssl")
    key = "-newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes"
    for command in (
        f"req -x509 {key} -keyout ca.key -out ca.pem -subj /CN=ca",
        f"req {key} -keyout lab.key -out lab.csr -subj /CN=lab -addext subjectAltName=DNS:lab",
        "x509 -req -in lab.csr -CA ca.pem -CAkey ca.key -copy_extensions copy -out lab.pem",
    ):
        subprocess.run(["openssl", *command.split()], check=True, capture_output=True)
    lenient = ssl.create_default_context

    def strict(**options):
        context = lenient(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    def shake_hands(context):
        broker = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        broker.load_cert_chain("lab.pem", "lab.key")
        up, down = ssl.MemoryBIO(), ssl.MemoryBIO()
        client = context.wrap_bio(down, up, server_hostname="lab")
        for side in (client, broker.wrap_bio(up, down, server_side=True)):
            with pytest.raises(ssl.SSLWantReadError):
                side.do_handshake()
        client.do_handshake()

    monkeypatch.setattr(ssl, "create_default_context", strict)
    shake_hands(BusAddress(tls=True, ca_file="ca.pem").tls_context())
    trustme.CA().cert_pem.write_to_path("other.pem")
    for refusing in (strict(cafile="ca.pem"), BusAddress(tls=True, ca_file="other.pem").tls_context()):
        with pytest.raises(ssl.SSLCertVerificationError):
            shake_hands(refusing)


def test_nobody_is_told_to_set_what_is_set():
    assert "set DROOPNET_CA_FILE" in untrusted(BusAddress(), "self-signed certificate")
    assert "issued by the CA in ca.pem" in untrusted(BusAddress(ca_file="ca.pem"), "self-signed certificate")
    assert "subjectAltName" in untrusted(BusAddress(ca_file="ca.pem"), "Hostname mismatch")


def test_no_library_that_we_need_pins_another():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    theirs = [
        Requirement(text)
        for ours in project["dependencies"]
        for text in requires(Requirement(ours).name) or []
    ]
    needed = [each for each in theirs if not each.marker or each.marker.evaluate({"extra": ""})]
    assert {each.name for each in needed if "==" in str(each.specifier)} == {"pydantic-core"}
