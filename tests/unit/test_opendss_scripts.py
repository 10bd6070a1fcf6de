"""What of an OpenDSS script reaches OpenDSS, and what an import does with the rest."""

import contextlib
import random

import pytest
from support.feeders import BASES, SMALL

import droopnet
from droopnet._importing.opendss import read_feeder
from droopnet._importing.opendss.script import Script

pytest.importorskip("opendssdirect")


def files_in(folder):
    return {path: path.read_bytes() if path.is_file() else None for path in folder.rglob("*")}


def test_a_script_writes_nothing_and_starts_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("DSS_CAPI_ALLOW_DOSCMD", "1")
    (tmp_path / "mine.csv").write_text("mine")
    (tmp_path / "f.dss").write_text(
        f"""{SMALL}{BASES}
Set editor=touch datapath="{tmp_path}" recorder=yes querylog=yes tracecontrol=yes demandinterval=yes
New Monitor.m element=line.main
New EnergyMeter.e element=line.main
New Loadshape.s npts=2 mult=[1 2] act=dblsave
New Generator.g bus1=mid kv=11 kw=1 debug=yes
Solve
Export voltages "{tmp_path}/mine.csv"
expo currents mine.csv
var @do=export
@do powers mine.csv
Show voltages
Save circuit dir="{tmp_path}/saved"
Dump line.main
DOScmd touch "{tmp_path}/started"
FileEdit mine.csv
AlignFile mine.csv
EnergyMeter.e.action=save
Select Monitor.m
~ action=save
Edit EnergyMeter.e line.main 1 zonedump
Solve mode=yearly number=3
CloseDI
"""
    )
    before = files_in(tmp_path)
    notes = " ".join(read_feeder(tmp_path / "f.dss", None).source.notes)
    assert files_in(tmp_path) == before
    assert all(word in notes for word in ("export", "show", "save", "doscmd", "action=", "yearly"))


def test_files_are_found_and_read_as_on_windows(tmp_path):
    (tmp_path / "Parts" / "More").mkdir(parents=True)
    (tmp_path / "Parts" / "Grid One.DSS").write_bytes(
        f"! 20 °C\n{SMALL}Redirect more\\LOADS.txt\n".replace("\n", "\r\n").encode("cp1252")
    )
    (tmp_path / "Parts" / "More" / "loads.txt").write_text(
        "/* New Load.no\n*/\nNew Loadshape.s npts=2 mult=(file=..\\SHAPE.csv)\n"
        "New object=Load.b 1 mid.2 6.35 (2 3 *) // by position\n~pf=1 daily=s",
        encoding="utf-16",
    )
    (tmp_path / "Parts" / "shape.csv").write_text("1\n2\n")
    (tmp_path / "MAIN.DSS").write_text(
        'redir ".\\parts\\grid one.dss"\nLoad.shop.kW=100', encoding="utf-8-sig"
    )
    feeder = read_feeder(tmp_path / "MAIN.DSS", None)
    assert {each["name"]: each["power"] for each in feeder.lists["loads"]} == pytest.approx(
        {"shop": 1e5, "b": 6e3}
    )
    assert feeder.levels["busmid"] == pytest.approx(11e3 / 3**0.5)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            "New Isource.inj bus1=mid amps=1\nNew Line.n phases=4 bus1=mid.1.2.3.4 bus2=x.1.2.3.4\n"
            "New Reactor.e phases=1 bus1=x.4 x=1",
            r"isource\.inj \(no such.*line\.n.*neutral",
        ),
        ("New Generator.g bus1=mid kv=11 model=6 userm=mine", r"f\.dss:6: .*Generator\.g.*usermodel"),
        ("Redirect f.dss", r"f\.dss:6: .*itself"),
        ("Redirect gone.dss", r"f\.dss:6: there is no file 'gone\.dss'"),
        ("New Line.x bus1=mid bus2=y linecode=nowhere", r"f\.dss:6: OpenDSS says.*nowhere"),
    ],
)
def test_what_cannot_be_taken_is_named(text, words, tmp_path):
    (tmp_path / "f.dss").write_text(f"{SMALL}{text}\n{BASES}")
    with pytest.raises(droopnet.InputError, match=words):
        droopnet.import_grid(tmp_path / "f.dss", out=tmp_path / "f.yaml")
    assert not (tmp_path / "f.yaml").exists()


class Listener:
    commands = ("new", "edit", "more", "~", "save", "show", "solve", "set", "export", "var", "doscmd", "open")
    options = ("mode", "editor", "loadmult")

    def __init__(self):
        self.lines = []
        self.send = self.lines.append

    def properties(self, kind):
        return ["element", "action", "debugtrace", "kw"]


def test_no_jumble_of_words_gets_a_writing_command_through(tmp_path):
    words = "new ~ e ex sa set solve dos var @a=export @a monitor.m monitor.m.act=save a= d=y kw=1 = , ( ) \" ' ! save"
    chance, listener = random.Random(1), Listener()
    for _ in range(1500):
        lines = (" ".join(chance.choices(words.split(), k=chance.randint(1, 5))) for _ in range(2))
        (tmp_path / "f.dss").write_text("\n".join(["new monitor.m", *lines]))
        with contextlib.suppress(droopnet.InputError):
            Script(listener).run(tmp_path / "f.dss")
    assert {line.split()[0] for line in listener.lines} <= {"new", "edit", "set", "solve"}
    unquoted = [line for line in listener.lines if not set(line.split('"', 2)[-1]) & set("(\"'")]
    assert len(unquoted) > 1500
    assert not [line for line in unquoted if " action=" in line or " debugtrace=" in line or "editor" in line]
