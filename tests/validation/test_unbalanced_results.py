"""Findings, the report and COMTRADE on phase-resolved grids."""

import comtrade
import numpy as np
import pytest

import droopnet
from droopnet._results.verdict.islands import Breakers

HOUSE_OHMS = 230**2 / 10e3


def street(source_ohms, **more):
    """One resistor on phase a, behind a resistive source."""
    grid = {
        "external_grids": [{"name": "u", "bus": "pcc", "r": source_ohms}],
        "lines": [{"name": "l", "from": "pcc", "to": "end", "r": 1e-5, "l": 0}],
        "loads": [{"name": "house", "bus": "end", "phases": "a", "power": 10e3}],
    }
    return {
        "duration": 0.4,
        "grid": grid,
        "converters": [{"name": "c", "bus": "pcc", "connected": False}],
        **more,
    }


def found(result):
    return {(each["kind"], each["element"]): each["value"] for each in result.summary["findings"]}


def test_one_low_phase_and_its_unbalance_are_found_though_the_positive_sequence_is_in_its_band():
    result = droopnet.run(street(0.8), mode="embedded")
    drop = 0.8 / (0.8 + HOUSE_OHMS)
    assert result["pcc.v_pu"][-1] > 0.9
    assert found(result)["undervoltage", "pcc"] == pytest.approx(1 - drop, abs=1e-5)
    assert found(result)["unbalance", "pcc"] == pytest.approx(drop / (3 - drop), abs=1e-5)
    labels = [line.get_label() for line in result.plot("v_pu").axes[0].lines]
    assert [label[-1] for label in labels] == ["a", "b", "c"]


@pytest.mark.parametrize(("phase", "unserved"), [("a", True), ("b", False)])
def test_an_open_phase_takes_only_its_own_loads(phase, unserved):
    events = [{"at": 0.1, "do": "trip", "line": "l", "phases": phase}]
    findings = found(droopnet.run(street(0.05, events=events), mode="embedded"))
    assert (("unserved_load", "house") in findings) == unserved
    assert ("undervoltage", "end") in findings
    assert ("undervoltage", "pcc") not in findings


def test_a_breaker_is_open_once_its_last_pole_is():
    breakers = Breakers(droopnet.load_scenario(street(0.05)))
    for do, phases, closed in (("trip", "ab", True), ("trip", "c", False), ("connect", "a", True)):
        breakers.apply({"do": do, "line": "l", "phases": phases})
        assert breakers.closed["line"][0] == closed


def test_the_example_rides_through_its_fault_and_drifts(tmp_path):
    result = droopnet.run(
        "unbalanced-feeder", mode="embedded", out=tmp_path / "run", overrides={"duration": 10}
    )
    assert {kind for kind, _ in found(result)} == {"drift"}
    during = (result["t"] > 8.05) & (result["t"] < 8.1)
    assert result["farm.vb_pu"][during].max() < 0.4 < result["square.va_pu"][during].min()

    result.export(tmp_path / "fault.cfg")
    record = comtrade.load(str(tmp_path / "fault.cfg"), use_double_precision=True)
    currents = [record.analog[record.analog_channel_ids.index(f"c3.i{phase}")] for phase in "abc"]
    assert currents[1] == pytest.approx(result.waveforms["c3.ib"], abs=1e-3)
    # The fault's current returns through ground.
    assert np.abs(np.sum(currents, axis=0)).max() > 0.5 * np.abs(currents[1]).max()
