"""`droopnet run`, `inject`, `status` and `replay`, as a user runs them."""

import json
import os
import resource
import signal
from pathlib import Path

import psutil
import pytest
from support.cli import cli
from support.grids import assert_same_run, wait_for

import droopnet

QUICK = ["clock-drift", "--mode=embedded", "--set=duration=2"]


def status(*arguments):
    outcome = cli("status", "--json", *arguments)
    return json.loads(outcome.out) if outcome.status == 0 else {"t": 0}


def recorded(folder):
    return any(Path(folder).glob("series/*")) and len(droopnet.load(folder)["t"]) > 1


def assert_all_gone(processes):
    wait_for(
        lambda: not any(each.is_running() and each.status() != psutil.STATUS_ZOMBIE for each in processes)
    )


def test_the_closing_table_and_the_folder():
    outcome = cli("run", *QUICK)
    [folder] = Path("runs").iterdir()
    assert outcome.status == 0
    assert [line.split()[:2] for line in outcome.out.splitlines()[4:6]] == [
        ["c1", "drifting"],
        ["c2", "drifting"],
    ]
    assert "10 µs" in outcome.out
    assert {path.name for path in folder.iterdir()} == {
        "scenario.json",
        "events.jsonl",
        "series",
        "summary.json",
        "report.html",
    }
    assert set(droopnet.load(folder).summary["timing"]) == {
        "total",
        "physics",
        "control",
        "messaging",
        "waiting",
    }


def test_a_trip_is_a_result():
    outcome = cli("run", *QUICK, "--set=converters.c1.rating=1000")
    assert outcome.status == 0
    assert "c1 tripped at 0.2" in outcome.out
    assert "overload" in outcome.out


def test_nothing_is_overwritten_unasked():
    assert cli("run", *QUICK, "--out=run").status == 0
    Path("run/notes.txt").write_text("mine")
    again = cli("run", *QUICK, "--set=duration=1", "--out=run")
    assert (again.status, droopnet.load("run")["t"][-1]) == (2, 2)
    assert "--force" in again.err
    assert (
        cli("run", "run/scenario.json", "--mode=embedded", "--set=duration=1", "--out=run", "--force").status
        == 0
    )
    assert (droopnet.load("run")["t"][-1], Path("run/notes.txt").read_text()) == (1, "mine")

    Path("theirs/series").mkdir(parents=True)
    assert cli("run", *QUICK, "--out=theirs", "--force").status == 2
    assert cli("replay", "run", "--out=run", "--force").status == 2


def test_inject_status_and_replay_with_two_runs_at_once(start, monkeypatch, tmp_path):
    # Another test's compose project would be a third grid.
    monkeypatch.setenv("DOCKER_HOST", f"unix://{tmp_path}/absent")
    first = start("run", "lab", "--converters=2", "--realtime", "--out=first")
    wait_for(lambda: status()["t"] > 0)
    assert "takes effect" in cli("inject", "set_skew", "converter=c2", "ppm=50").out
    refused = cli("inject", "set_skew", "converter=c3", "ppm=50")
    assert (refused.status, "there is no converter 'c3'" in refused.err) == (2, True)

    second = start("run", "lab", "--converters=1", "--realtime", "--out=second")
    listing = wait_for(lambda: cli("status").err)
    assert "several grids" in listing
    brokers = {line.rpartition("/")[2]: f"--broker={line.split()[1]}" for line in listing.splitlines()[1:]}
    assert cli("inject", "cut_sync", brokers["first"]).status == 0
    wait_for(lambda: status(brokers["first"])["converters"]["c2"]["clock_error"] > 1e-5)
    wait_for(lambda: status(brokers["second"])["t"] > 0)
    assert "holdover" in cli("status", brokers["first"]).out
    assert status(brokers["second"])["converters"]["c1"]["lock"] == "locked"

    for run in (first, second):
        run.send_signal(signal.SIGINT)
        assert "Real time" in run.communicate(timeout=60)[0]
        assert run.returncode == 0
    assert cli("replay", "first", "--out=again").status == 0
    assert_same_run(droopnet.load("first"), droopnet.load("again"), rel=0)


@pytest.mark.parametrize(
    ("mode", "stop"),
    [("processes", signal.SIGINT), ("processes", signal.SIGTERM), ("embedded", signal.SIGTERM)],
)
def test_a_signal_leaves_a_readable_run_and_no_process(start, mode, stop):
    run = start(
        "run",
        "lab",
        "--converters=2",
        "--set=duration=1e6",
        f"--mode={mode}",
        "--out=run",
        start_new_session=True,
    )
    wait_for(lambda: recorded("run"))
    children = psutil.Process(run.pid).children(recursive=True)
    os.killpg(run.pid, stop)
    out, err = run.communicate(timeout=60)
    assert (run.returncode, err) == (1, "")
    assert "lab: stopped" in out
    assert_all_gone(children)
    result = droopnet.load("run")
    assert result["t"][-1] == result.summary["t"] > 0
    assert not result.events
    assert Path("run/report.html").exists()


def test_services_leave_when_their_launcher_is_killed(start):
    run = start("run", "lab", "--converters=2", "--out=run")
    wait_for(lambda: recorded("run"))
    children = psutil.Process(run.pid).children(recursive=True)
    assert len(children) >= 5
    run.kill()
    assert_all_gone(children)
    result = droopnet.load("run")
    assert (result.summary["status"], result.events) == ("stopped", [])


@pytest.mark.parametrize("mode", ["embedded", "processes"])
def test_a_full_disk_ends_the_run_and_keeps_what_was_written(start, mode):
    def limit_file_size():
        resource.setrlimit(resource.RLIMIT_FSIZE, (3_000_000, 3_000_000))

    run = start(
        "run",
        "lab",
        "--converters=40",
        "--nodes=1",
        f"--mode={mode}",
        "--out=run",
        preexec_fn=limit_file_size,
    )
    _, err = run.communicate(timeout=120)
    assert run.returncode == 1
    assert "cannot write to" in err
    assert "Traceback" not in err
    result = droopnet.load("run")
    assert result.summary["status"] == "failed"
    assert result["c1.p"] == pytest.approx(result["c1.p"][0])
    assert result["c1.p"][0] == pytest.approx(5000, rel=0.01)  # The load of each converter in `lab`.
    assert len(result["t"]) > 200
