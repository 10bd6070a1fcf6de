"""False time and the defence give the same numbers on a bus, and replay."""

import pytest
from support.grids import assert_same_run
from support.scenarios import embedded, paper_grid

import droopnet
from droopnet_core.messages import HOLDOVER

FAULTS = [
    {"at": 0.1, "do": "spoof", "converter": "c2", "ppm": 50},
    {"at": 0.2, "do": "leap_second", "converter": "c3"},
    {"at": 0.3, "do": "stop_master"},
    {"at": 0.6, "do": "set_path", "converter": "c1", "jitter": 1e-6},
    {"at": 0.7, "do": "end_spoof"},
]
BURST = {"at": 0.5, "do": "delay_burst", "delay": 1e-5, "duration": 0.1}


@pytest.mark.parametrize(
    ("sync", "events"),
    [
        ({"type": "fibre"}, FAULTS),
        (
            {"type": "ptp", "servo": "linuxptp", "delay_filter": 3, "integrity": {"probation": 0.1}},
            [*FAULTS, BURST],
        ),
    ],
)
def test_processes_and_a_replay_agree_with_embedded(sync, events):
    scenario = paper_grid(
        3, step=5e-3, sync=sync | {"interval": 0.05, "standby": {"skew_ppm": 1}}, events=events
    )
    reference = embedded(scenario)
    assert (reference.at(0.25)["c2.lock"] == HOLDOVER) == ("integrity" in sync)
    assert_same_run(reference, droopnet.run(scenario, mode="processes", out="run"), rel=1e-9)
    assert_same_run(reference, droopnet.replay("run"), rel=0)
