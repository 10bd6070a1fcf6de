import contextlib
import csv
import io
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from droopnet import InputError
from droopnet_core.scenario.csv_table import MAX_COLUMNS, MAX_ROWS
from droopnet_core.scenario.profile_csv import read_profile
from droopnet_core.scenario.schema import Profile

POINTS = [(0, 1500), (90, 2250.5), (180, -12000)]
CLEAN = "time,wall\n0,1500\n90,2250.5\n180,-12000\n"


def read(content, **keys):
    path = Path("p.csv")
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_profile(path, Profile(**{"generator": "wall", "file": "p.csv", **keys}))


def stamped(*times):
    return "time;wall\n" + "".join(f"{t};{p}\n" for t, (_, p) in zip(times, POINTS, strict=True))


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        CLEAN.replace(",", "|"),
        CLEAN.replace(",", "   "),
        CLEAN.replace(",", " , ").upper(),
        CLEAN.replace("-", "\u2212"),
        CLEAN.replace("1500", "１５００").replace("wall", "wall （W）"),
        CLEAN.replace("wall", "wall,roof\n-,-,-"),
        CLEAN.removeprefix("time,wall\n"),
        CLEAN.replace("wall", "anything"),
        "sep=;\nt;wall\n0;1.500\n90;2.250,5\n180;-12.000\n",
        "t;wall\n0;1\u202f500\n90;2\xa0250,5\n180;-12 000\n",
        "t;wall\n0;1'500\n90;2\u2019250.5\n180;-12'000\n",
        't,wall\n0,"1,500"\n90,"2,250.5"\n180,"-12,000"\n',
        't,wall\n0,"1500,0"\n90,"2250,5"\n180,"-1,2E+04"\n',
        "Site 3, March;;;\n2024;;;\n;;;\n;Time [min];;Wall (kW);\n;0;;1,5\n;;;\n;1,5;;2,2505\n;3;;-12\n;;;\n",
        "time,roof,wall\nh,W,MW\n0,1,0.0015\n0.025,2,0.0022505\n0.04,3,\n0.05,,-0.012\n",
        ",time_ms,wall_kw,note\n0,0,1.5,a;b\n1,90000,2.2505,\n# pause\n2,180000,-12,c\n",
        "Date;Time;P in W\n31.12.2023;23:58:30;1500\n01.01.2024;00:00;2250,5\n01.01.2024;00:01:30;-12000\n",
        "site,time (s),wall (kW)\nnorth,0,1.5\nnorth,90,2.2505\nnorth,180,-12\n",
        "Report;;\nP (W);Site;Zeit\n1500;a;0\n2250,5;a;90\n-12000;a;180\n",
        "roof,wall,id,time\nW,kW,-,min\n1,1.5,x,0\n# pause\n2,2.2505,x,1.5\n3,-12,x,3\n",
        "no,meter,time,date,P\n1,m,23:58:30,2023-12-31,1500\n2,m,0:00,2024-01-01,2250.5\n3,m,0:01:30,2024-01-01,-12e3\n",
        "site\twhen\tP\nx\t8:00\t1500\nx\t8:01:30\t2250.5\nx\t8:03\t-12000\n",
        "time,wall\n0,1.5 kW\n90 s,2250.5W\n3 min,-0.012 MW\n",
        "time;wall (kW)\n0 s;1,5\n1,5 min;2.250,5 W\n180 s;-12\n",
        stamped("28 Feb 2026 23:59:00", "01-MAR-26 0:00:30", "March 1st, 2026 at 12:02 AM"),
        stamped("Sat, 28 Feb 2026 23:59:00 GMT", "1 Mar 2026 01:00:30 +0100", "Sun Mar  1 00:02:00 UTC 2026"),
        stamped("28. Februar 2026, 23:59", "1 mars 2026 00:00:30", "2026-Mar-01 00:02"),
        "Report;Daily\nMade;2024-01-01\nx;wall\n0;1500\n90;2250,5\n180;-12000\n",
        "Site;Date\nnorth;2024-01-01\n\nwall;t\n1500;0\n2250,5;90\n-12000;180\n",
        stamped("8:00", "08:01:30", "08:03:00.0"),
        stamped("11:59:00 PM", "12:00:30 AM", "12:02 am"),
        stamped("0:00", "1:30", "3:00").replace("time", "time (mm:ss)"),
        stamped("2024-03-31T01:59:00+01:00", "2024-03-31T03:00:30+02:00", "2024-03-31 01:02:00Z"),
        stamped("1/2/2024 9:00", "1/2/2024 9:01:30", "1/2/2024 9:03"),
        stamped("1/31/24 23:59", "2/1/24 0:00:30", "2/1/24 0:02"),
    ],
)
def test_reads_like_the_clean_file(content):
    assert read(content) == [pytest.approx(point) for point in POINTS]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no row holds a time"),
        ("t;wall\n0;1,500\n", r"p.csv:2: '1,500' could be 1500 or 1.5; add decimal"),
        ("t\twall\n0\t1.500\n", "could be 1.5 or 1500"),
        ('t,wall\n0,"1,500"\n', "could be 1500 or 1.5"),
        ("t;wall\n0;1,5\n1;2.5\n", r":3: expected a power with the decimal mark ','"),
        ("t,wall\n0,1,500\n", ":2: 3 cells under a header of 2"),
        ("t,wall\nn/a,2 kW\n1,3 kW\n", ":2: 'n/a', before the first row"),
        ("site,t,P (kW)\nnorth,?,2\nnorth,1,3\n", ":2: '.', before the first row"),
        ("t,wall\n0,high\n1,2\n", ":2: expected a power, not 'high'"),
        ("t,wall\n0,2 kW\n1,3\n", ":3: 3 has no unit, where other rows have one"),
        ("t,wall\n0,2 kW\n1,3 kWh\n", "'kWh' on line 3 is no unit of active power"),
        ("t,wall\n0,2\n1 week,3\n", "'week' on line 3 is no unit of time"),
        ("site,x,wall\nnorth,0,1\n", "head it with `time`"),
        ("roof,time,temperature\n5,0,20\n7,1,21\n", "no column 'wall'"),
        (stamped("27 Feb 2026", "30 Feb 2026", "1 Mar 2026"), ":3: expected a timestamp"),
        (stamped("Feb 27 2026", "Feb 28 2026", "Mxr 1 2026"), ":4: expected a timestamp"),
        ("t,wall\nO,1\n1,2\n", "'O', before the first row of data, is no time"),
        ("t,wall\n0,1\n,2\n", ":3: expected a time, not nothing"),
        ("t,wall\n0,1\nlater,1\n", ":3: expected a time, not 'later'"),
        ("t,wall\n0,1e999\n", ":2: expected a finite number"),
        ("t,wall\n1,1\n\n1,2\n", ":4: times must rise, but 1 follows 1"),
        ("t,wall\n45352.25,1\n", "may be a date"),
        ("t,wall\n-1,1\n", "outside any run"),
        ("t,wall\n1709251200,1\n", "outside any run"),
        ("t,wall (kWh)\n0,1\n", "'kWh' in the header is no unit of active power"),
        ("t,wall (%)\n0,1\n", "`scale`"),
        ("t (weeks),wall\n0,1\n", "no unit of time"),
        ("t,walls,roof\n0,1,2\n", "no column 'wall'.*did you mean 'walls'"),
        ("t,wall (kW),wall (kvar)\n0,1,2\n", "2 columns are named 'wall'"),
        ("t,wall,roof\n0,,2\n", "the column 'wall' is empty"),
        ("0,1,2\n", "no header names its columns"),
        (stamped("1/2/2024", "2/2/2024", "3/2/2024"), ":3: .* its day or its month first"),
        (stamped("2024-01-01", "2024-01-02T00:00Z", "2024-01-03"), "only one has a time zone"),
        (stamped("2024-02-28", "2024-02-30", "2024-03-01"), ":3: expected a timestamp"),
        ("Küche\n0,1\n".encode("cp1252"), "encoding: cp1252"),
        pytest.param("0,1\n" * (MAX_ROWS + 1), "limit of 250,000 rows", id="rows"),
        pytest.param("sep=,\n0" + ",1" * MAX_COLUMNS, "limit of 2,000 columns", id="columns"),
    ],
)
def test_names_what_is_wrong(content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("content", "skipped"),
    [
        ("t,wall (kW)\n0,2\n1,n/a\n2,NaN\n3,2.5\nTotal,4.5\n", "3 (n/a), 4 (NaN), 6 (Total)"),
        ("t,wall\n0,2000\nSubtotal,2000\nt,wall\n2,#DIV/0!\n3,2500\n", "3 (Subtotal), 4 (t), 5 (#DIV/0!)"),
        ("site,t,wall\na,0,2000\na,3,2500\nSum,,4500\n", "4 (Sum)"),
        (
            "t,wall\n0,2000\n3,2500\n4,-\nExported on Monday, by us, for you\n",
            "4 (-), 5 (Exported on Monday)",
        ),
    ],
)
def test_gaps_and_totals_are_skipped_with_a_note(content, skipped, caplog):
    assert read(content) == [(0, 2000), (3, 2500)]
    assert caplog.text.endswith(f"on lines {skipped}\n")


def test_keys_settle_what_the_file_leaves_open():
    assert read("t;wall\n0;1,500\n", decimal=",") == [(0, 1.5)]
    assert read("t;wall\n0;1,500\n", decimal=".") == [(0, 1500)]
    assert read("t;wall;other\n0;1,500;0,5\n") == [(0, 1.5)]
    assert read("t,a,Küche\n0,1,2\n".encode("cp1252"), encoding="cp1252", column="küche") == [(0, 2)]
    assert read("t,wall (kW),wall (kvar)\n0,1,2\n", column="wall (kW)") == [(0, 1000)]
    assert read("t,wall (%)\n0,50\n", scale=2000) == [(0, 0.5)]
    assert read("t,pv (east),pv (west)\n0,1,2\n", generator="pv (west)") == [(0, 2)]


@given(
    st.lists(st.integers(-(10**9), 10**9), min_size=1, max_size=8),
    st.sampled_from(",;\t"),
    st.sampled_from([".", ",", ".,", ",.", ", ", ".'"]),
)
def test_any_locale_reads_back(cents, separator, marks):
    style = str.maketrans({".": marks[0], ",": marks[1:]})
    text = io.StringIO()
    rows = [(time, f"{value / 100:,.2f}".translate(style)) for time, value in enumerate(cents)]
    csv.writer(text, delimiter=separator).writerows([("time", "wall"), *rows])
    assert read(text.getvalue()) == [(time, value / 100) for time, value in enumerate(cents)]


@given(
    st.lists(
        st.sampled_from(
            [
                *'01,;.:-"\n\t #e',
                "wall",
                "time",
                "(kW)",
                "2024-01-01",
                "1,2\n",
                "sep=",
                "n/a",
                "Total",
                " kW",
                "1 Mar 24",
            ]
        )
    )
)
def test_anything_gives_rising_points_or_a_message(pieces):
    with contextlib.suppress(InputError):
        points = read("".join(pieces))
        assert Profile(load="wall", points=points).points == points
