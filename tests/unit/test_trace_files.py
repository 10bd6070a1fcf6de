"""Logs and tables of measured clocks, in the forms in which their tools write them."""

import random
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest

from droopnet._clocks.files import read_trace
from droopnet_core.errors import InputError
from droopnet_core.scenario.clocks import Trace
from droopnet_core.time_error import TimeError, unpack

NS = [120, -35, 410, 7, -260, 88]
SECONDS = [value * 1e-9 for value in NS]


def read(text, name="clock.txt", **keys):
    Path(name).write_text(text if isinstance(text, str) else "\n".join(text) + "\n", encoding="utf-8")
    return read_trace(Path(name), Trace(file=name, **keys))


def ptp4l(time, offset, state=2, freq=-4000):
    return f"ptp4l[{time:.3f}]: master offset {offset:10.0f} s{state} freq {freq:+7.0f} path delay {612:9d}"


def locked(start, offsets=NS):
    return [ptp4l(start + n, offset) for n, offset in enumerate(offsets)]


def chrony(time, ppm, offset, source="192.0.2.7", leap="N"):
    date = datetime(2026, 2, 28, 23, 59, 57) + timedelta(seconds=time)
    return f"{date} {source:15s}  2 {ppm:10.3f} {0.05:10.3f} {offset:10.3e} {leap}  1  2.9e-05 -2.0e-06"


def assert_trace(got, errors=SECONDS, interval=1.0):
    assert got.times == pytest.approx(np.arange(len(errors)) * interval, abs=1e-9)
    assert got.errors == pytest.approx(errors, rel=1e-9, abs=2e-15)


@pytest.mark.parametrize(
    "form",
    [
        "ptp4l[{t:.3f}]: master offset {x:10d} s2 freq  -4000 path delay       612",
        "Mar 01 10:00:00 gw ptp4l[812]: [{t:.3f}] master offset {x:10d} s2 freq  +4000 path delay 612",
        "2026-03-01T10:00:00+0100 gw ptp4l[812]: ptp4l[{t:.3f}]: master offset {x:10d} s3 freq +1 path delay 6",
        "[ 7.000321] gw ptp4l[812]: [{t:.3f}] master offset {x:10d} s2 freq +1 path delay 6",
        "[{t:.3f}] master offset {x:10d} s2 freq +1 path delay 6",
        "Mar 01 10:00:0{n} gw ptp4l[812]: master offset {x:10d} s2 freq +1 path delay 6",
        "ptp4l[{t:.3f}]: [ptp4l.0.config:6] master offset {x:10d} s2 freq +1 path delay 6",
        '{{"MESSAGE":"[{t:.3f}] master offset {x:10d} s2 freq +1 path delay 6","_COMM":"ptp4l"}}',
        "ptp4l[8]: ptp4l[{t:.3f}]: master offset {x} s2 freq +1\nptp4l[8]: [{t:.3f}] master offset {x} s2 freq +1",
        "phc2sys[{t:.3f}]: CLOCK_REALTIME phc offset {x:9d} s2 freq  -10549 delay   5604",
        "phc2sys[{t:.3f}]: sys offset {x:9d} s2 freq  -10549",
        "ts2phc[{t:.3f}]: eth0 master offset {x:10d}",
    ],
)
def test_linuxptp(form):
    lines = [form.format(t=5192.617 + n, x=x, n=n) for n, x in enumerate(NS)]
    lines.insert(2, "ptp4l[5193.700]: port 1 (eth0): UNCALIBRATED to SLAVE on MASTER_CLOCK_SELECTED")
    got = read(
        ["-- Logs begin at Tue 2026-03-01 09:27:20 UTC. --", *lines, "ptp4l[5199.617]: master offset 1"]
    )
    assert_trace(got)
    assert got.notes == []


def test_a_journal_printed_backwards():
    assert_trace(read(locked(100)[::-1]))


def test_the_servos_start_is_left_out():
    got = read([ptp4l(98, 1612345025660222525, 0), ptp4l(99, 1612345025660222532, 1), *locked(100)])
    assert_trace(got)
    assert got.notes == ["lines 3 to 8 (5 s) are used, without 2 samples at a restart or a step of the clock"]


@pytest.mark.parametrize(
    "first",
    [
        locked(900, [1, 2, 3]),
        [*locked(50, [1, 2, 3]), ptp4l(98, 70000, 0), ptp4l(99, 71000, 1)],
        locked(97, [37e9 + 1, 37e9 + 2, 37e9 + 3]),
    ],
    ids=["reboot", "step", "jump"],
)
def test_a_restart_cuts_a_log_into_parts(first):
    lines = [*first, *locked(100)]
    got = read(lines)
    assert_trace(got)
    assert f"2 parts, which start at lines 1, {len(first) + 1}; the longest is used, part 2" in got.notes[0]
    assert np.diff(read(lines, part=1).errors) == pytest.approx([1e-9, 1e-9], rel=1e-4)
    with pytest.raises(InputError, match="no part 3; it has 2"):
        read(lines, part=3)


def test_a_gap_is_named():
    got = read([*locked(100), *locked(165)])
    assert got.notes == [
        "it has a gap of 60 s after line 6, 5 s into the trace; a straight line crosses a gap"
    ]


def test_a_log_of_two_clocks_asks_which():
    other = [
        f"phc2sys[{100.5 + n}]: CLOCK_REALTIME phc offset {-x} s2 freq +1 delay 5" for n, x in enumerate(NS)
    ]
    lines = [line for pair in zip(locked(100), other, strict=True) for line in pair]
    with pytest.raises(
        InputError, match="2 clocks; name one with `source`: 'ptp4l', 'phc2sys CLOCK_REALTIME'"
    ):
        read(lines)
    assert_trace(read(lines, source="ptp4l"))
    assert_trace(read(lines, source="clock_realtime", invert=True))


def crystal(t):
    """Fast by 12 ppm, with a swing."""
    return 12e-6 * t + 30e-6 * np.sin(t / 40)


def test_free_gives_back_the_crystal_that_ptp4l_steered():
    lines, corrected, integral = [], 0.0, 12000.0
    for t in range(200):
        offset = (crystal(t) - corrected) * 1e9
        integral += 0.3 * offset
        freq = round(0.7 * offset + integral)
        lines.append(ptp4l(t + 10, offset, freq=freq))
        corrected += freq * 1e-9
    assert np.abs(read(lines).errors).max() < 2e-6
    assert read(lines, free=True).errors == pytest.approx(crystal(np.arange(200)), abs=1e-9)


def test_a_free_running_ptp4l_has_corrected_nothing():
    got = read([ptp4l(n, x, state=0, freq=12000) for n, x in enumerate(NS)], free=True)
    assert_trace(got)
    assert not got.steered


def test_summaries_give_only_the_oscillator():
    lines = [
        f"ptp4l[{n}.5]: rms  196 max  286 freq {f:+6d} +/- 271 delay 233 +/- 0" for n, f in enumerate(NS)
    ]
    with pytest.raises(InputError, match=r"clock.txt:1: these lines are summaries.*free: true"):
        read(lines)
    assert_trace(read(lines, free=True), np.cumsum([0, *SECONDS[1:]]))


def test_chrony():
    banner = [
        "=" * 60,
        "   Date (UTC) Time     IP Address   St   Freq ppm   Skew ppm     Offset L Co",
        "=" * 60,
    ]
    rows = [chrony(16 * n, -3.5, x) for n, x in enumerate(SECONDS)]
    got = read([*banner, chrony(-5, -3.5, 0, "0.0.0.0", "?"), *rows[:3], *banner, *rows[3:]])
    assert_trace(got, interval=16)


def test_free_gives_back_the_crystal_that_chrony_steered():
    times = np.cumsum([0, 2, 2, 16, 16, 64, 64, 1024, 1024, 64])
    lines, corrected = [], 0.0
    for t, step in zip(times.tolist(), [*np.diff(times), 0], strict=True):
        offset, ppm = float(f"{crystal(t) - corrected:.3e}"), 12 + t / 1000
        lines.append(chrony(t, ppm, offset))
        corrected += offset + ppm * 1e-6 * step
    got = read(lines, free=True)
    assert got.errors == pytest.approx(crystal(times), abs=1e-6)
    assert got.notes == []


def rows(form, interval=1.0):
    return [
        form.format(n=n, t=n * interval, ns=ns, s=s, mjd=60123.25 + n * interval / 86400, us=ns / 1000)
        for n, (ns, s) in enumerate(zip(NS, SECONDS, strict=True))
    ]


TIMELAB = ['STR 0x00000001 "Trace" Phase of a crystal', 'DBL 0x00000002 "Sample Interval" 0.1', "TIC 6"]
STABLE32 = ["File: A.PHD", "Date: 03/01/26", "Type: Phase", "Tau: 1.000e+01", "# Header End"]
PHASE_TABLES = {
    "plain": (["time,phase (s)", *rows("{t},{s}")], 1),
    "unit in the header": (["Counter 7", "", "t [ms];TIE [ns]", *rows("{t:.0f};{ns}", 500)], 0.5),
    "unit as a suffix": (["t_s\ttemperature\toffset_us", *rows("{t}\t21.5\t{us}", 2)], 2),
    "row of units": (["time,phase", "min,ns", *rows("{t},{ns}")], 60),
    "commented header": (["# time (s)  time error (ns)", *rows("  {t}   {ns}")], 1),
    "decimal comma": (
        ["Zeit;Phase (µs)", *(row.replace(".", ",") for row in rows("{t};{us:.4f}", 0.5))],
        0.5,
    ),
    "one column, decimal comma": (
        ["# tau = 2 s", "phase (s)", *(r.replace(".", ",") for r in rows("{s:.3e}"))],
        2,
    ),
    "whole numbers": (["t,phase (ns)", *rows("{n},{ns}")], 1),
    "dates": (["date,time,phase (ns)", *rows("2026-03-01,10:00:0{n},{ns}")], 1),
    "iso": (["timestamp,phase (ns)", *rows("2026-03-01T10:0{n}:00Z,{ns}")], 60),
    "unix": (["unix time,phase (ns)", *rows("177000000{n}.25,{ns}")], 1),
    "numbered": (["# Gate time: 100 ms", "Reading #,Phase (s)", *rows("{n},{s}")], 0.1),
    "stable32": ([*STABLE32, *rows("{s:.15e}")], 10),
    "stable32 with tags": ([*STABLE32, *rows("{mjd:.5f} {s:.15e}", 10)], 10),
    "mjd": (["MJD phase(s)", *rows("{mjd:.8f} {s}")], 1),
    "timelab": ([*TIMELAB, *rows("  {s:.16E}")], 0.1),
    "ticc": (["# TAPR TICC", "# interval: 1", *rows("{s:.12f} TI(A->B)")], 1),
    "53131a": (["# interval: 1", *rows("{us:.3f},0 us")], 1),
    "one line": (["# unit: s", "# tau: 1", ",".join(rows("{s:+.14E}"))], 1),
}


@pytest.mark.parametrize("name", PHASE_TABLES)
def test_tables_of_phase(name):
    lines, interval = PHASE_TABLES[name]
    got = read(lines)
    assert_trace(got, interval=interval)
    assert got.notes == []


@pytest.mark.parametrize(
    ("name", "lines"),
    [
        ("a.frd", rows("{s}")),
        ("a.csv", ["t,frequency", *rows("{t},{s}")]),
        ("a.csv", ["t,frequency (ppb)", *rows("{t},{ns}")]),
        ("a.csv", ["t,frequency (kHz)", *(f"{n},{5000 * (1 + y):.12f}" for n, y in enumerate(SECONDS))]),
        ("a.txt", [f"{1e7 * (1 + y):+.14E}" for y in SECONDS]),
        ("a.txt", ["10.000,001,20 MHz", "9.999,999,65 MHz", "10.000,004,1 MHz", "10.000,000,07 MHz",
                   "9.999,997,4 MHz", "10.000,000,88 MHz"]),
    ],
)  # fmt: skip
def test_tables_of_frequency(name, lines):
    assert_trace(read(lines, name), np.cumsum([0, *SECONDS]))


def test_what_a_bare_column_leaves_open_is_said():
    got = read(rows("{s}"))
    assert_trace(got)
    assert "taken as phase in s" in got.notes[0] and "taken to be 1 s apart" in got.notes[1]
    told = read(rows("{ns}"), unit="NS", interval=0.5, skip=1)
    assert_trace(told, SECONDS[2:], 0.5)
    assert told.notes == []


@pytest.mark.parametrize(("name", "missing"), [("a.frd", "0"), ("freq.txt", "9.91E37"), ("freq.txt", "NaN")])
def test_a_missing_frequency_is_the_mean_of_its_neighbours(name, missing):
    got = read(["1e-6", "2e-6", missing, "4e-6", "1e-99"], name)
    assert got.times.tolist() == [0, 1, 3, 4, 5]
    assert got.errors == pytest.approx([0, 1e-6, 6e-6, 10e-6, 10e-6])
    assert "the first in line 3" in got.notes[-1]


def test_offsets_in_hertz_need_the_nominal_frequency():
    lines = ["t,frequency offset (Hz)", "0,10", "1,0", "2,10"]
    with pytest.raises(InputError, match="offsets in hertz"):
        read(lines)
    assert_trace(read(lines, nominal=1e7), [0, 1e-6, 1e-6, 2e-6])


def test_a_file_from_windows():
    Path("a.csv").write_bytes("\r\n".join(["# 21 °C", "t,phase (µs)", *rows("{t},{us}")]).encode("cp1252"))
    assert_trace(read_trace(Path("a.csv"), Trace(file="a.csv")))


def test_a_counter_between_pulses_wraps_at_one_second():
    assert_trace(read([f"{s % 1:.12f}" for s in SECONDS]))


def test_a_watch_crystal_needs_its_nominal_frequency():
    lines = ["32768.32768"] * 3
    with pytest.raises(InputError, match="no round frequency"):
        read(lines)
    assert_trace(read(lines, nominal=32768), [0, 1e-5, 2e-5, 3e-5])


@pytest.mark.parametrize(
    ("lines", "keys", "message"),
    [
        (rows("{t},{ns}"), {}, r"txt:2: read as a table of phase in s, .* changes by -155 s in 1 s.*`unit`"),
        (["t,phase (rad)", *rows("{t},{s}")], {}, "'rad' is no unit of phase or frequency"),
        (["t,a,b", *rows("{t},{s},{s}")], {}, "name one with `column`: a, b"),
        (["t,a,b", *rows("{t},{s},{s}")], {"column": "c"}, "no column of readings 'c'"),
        (["t,x", "0,1e-9", "1,2e-9", "1,3e-9"], {}, "txt:4: times must rise, but 1 follows 1"),
        (["t,x", "0,1e-9", "1,oops", "2,3e-9"], {}, "txt:3: expected a number, not 'oops'"),
        (["t,x (ns)", "0,about 1", "1,2.5", "2,3.5"], {}, "txt:2: expected a number, not 'about 1'"),
        (["t;x (ns)", "0;1,234", "1;1,250"], {}, "txt:2: '1,234' reads in two ways"),
        (["60123 1e-9", "60124 2e-9"], {}, "60123 may be a date"),
        (rows("{s}"), {"free": True}, "`free` does not apply to a table"),
        (rows("{s}"), {"skip": 9}, "it covers 5 s"),
        (locked(1), {"unit": "ns"}, "`unit` does not apply to a log"),
        (["ptp4l[7351.106]: assuming the grand master role"], {}, "has no line with an offset"),
        (["dear diary"], {}, "has no rows of numbers"),
        (["1e-9"], {}, "at least two readings"),
    ],
)
def test_refusals(lines, keys, message):
    with pytest.raises(InputError, match=message):
        read(lines, **keys)


def test_a_damaged_file_gives_a_trace_or_a_message():
    chance = random.Random(1)
    seeds = [lines for lines, _ in PHASE_TABLES.values()]
    seeds += [locked(1), [chrony(n, 1, x) for n, x in enumerate(SECONDS)], rows("{t},1000000{n} Hz")]
    scraps = [*'0159.,;-+e#" \t\n:/[]\0', "1e400", "nan", " ns", " Hz", "s1", "²", "٣", "\n\n", "99999999999"]
    for _ in range(1200):
        text = "\n".join(chance.choice(seeds))
        for _ in range(chance.randint(1, 4)):
            at = chance.randrange(len(text) + 1)
            text = text[:at] + chance.choice(scraps) + text[at + chance.choice((0, 1, 3, 40)) :]
        try:
            got = read(text)
        except InputError:
            continue
        stored = unpack(TimeError(got.times, got.errors).pack())
        assert np.array_equal(stored.errors, got.errors) and np.array_equal(stored.times, got.times), text
