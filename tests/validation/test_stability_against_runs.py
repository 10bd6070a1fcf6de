"""What the analysis says of stability is what a run does, over random grids, laws, delays and models."""

import numpy as np
import pytest
from support.scenarios import paper_grid

import droopnet
from droopnet._analysis.operating_point import OperatingPoint
from droopnet._analysis.stability import Stability
from droopnet._prepare.plan import make_plan

KICK = {"at": 0, "do": "step_clock", "converter": "c1", "seconds": 1e-8}


def agrees_with_its_run(scenario):
    """Whether it is stable. The run lasts until its slowest mode has changed e⁴-fold, within limits."""
    stability = Stability(OperatingPoint(make_plan(scenario).scenario))
    duration = float(np.clip(4 / abs(stability.as_run.values[0].real), 0.4, 3))
    try:
        result = droopnet.run(scenario | {"duration": duration, "events": [KICK]}, mode="embedded")
    except droopnet.DivergedError as error:
        result = error.result
    early, _, late = (np.ptp(part) for part in np.array_split(result["c1.p"][len(result["t"]) // 8 :], 3))
    grew = late > max(early, 1e-6) or late > 100 or bool(result.summary["trips"] or result.summary["error"])
    assert stability.describe()["stable"] == (not grew)
    assert grew or result.summary["healthy"]
    return stability


@pytest.mark.parametrize("seed", range(10))
def test_random_grids(seed):
    random = np.random.default_rng(seed)
    scenario = paper_grid(
        int(random.integers(2, 5)), model=("phasor", "emt")[seed % 2], step=2e-3, sync={"type": "none"}
    )
    law = str(random.choice(["angular_droop", "frequency_droop", "virtual_inertia", "dvoc"]))
    links = {"measurement": {"delay": float(random.choice([0, 0.004, 0.01, 0.06]))}}
    for converter, line in zip(scenario["converters"], scenario["grid"]["lines"], strict=True):
        converter |= {"control": {"type": law}, "links": links, "filter": {"r": random.uniform(0.02, 0.2)}}
        line["l"] *= random.uniform(0.5, 3)
    agrees_with_its_run(scenario)


def test_a_loop_that_its_delay_stabilises_is_stable():
    scenario = paper_grid(model="emt", sync={"type": "none"})
    for converter in scenario["converters"]:
        # Half a cycle turns the feedback that feeds the 50 Hz mode into damping.
        converter |= {"filter": {"r": 0.03}, "links": {"measurement": {"delay": 0.01}}}
    stability = agrees_with_its_run(scenario)
    assert stability.continuous.grows and stability.cause is None
