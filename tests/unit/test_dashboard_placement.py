"""The network's picture follows its topology."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import pdist
from support.scenarios import paper_grid

from droopnet._dashboard.description import describe_run
from droopnet._dashboard.placement import place
from droopnet._prepare.plan import make_plan
from droopnet_core.scenario.layout import _edges


def shaped(shape, count):
    edges = [(int(a), count if b == "pcc" else int(b)) for a, b in _edges(shape, [*map(str, range(count))])]
    return place(count + (shape == "star"), edges), edges


@pytest.mark.parametrize("count", [2, 3, 16, 25, 200])
@pytest.mark.parametrize("shape", ["star", "ring", "line", "mesh"])
def test_no_two_buses_crowd_each_other(shape, count):
    points, _ = shaped(shape, count)
    # A square lattice, the natural yardstick, has them about 1/√n apart.
    assert pdist(points).min() > 0.4 / np.sqrt(len(points))


@pytest.mark.parametrize("count", [16, 25, 200])
@pytest.mark.parametrize("shape", ["ring", "line", "mesh"])
def test_no_lines_cross(shape, count):
    points, edges = shaped(shape, count)
    start, end = (points @ [1, 1j])[np.array(edges).T]

    def side(of):
        return (np.conj(end - start)[:, None] * (of - start[:, None])).imag

    straddles = side(start) * side(end) < -1e-12
    assert not (straddles & straddles.T).any()


@given(st.data(), st.integers(1, 14))
def test_any_network_gets_distinct_places_in_the_unit_square(data, count):
    bus = st.integers(0, count - 1)
    edges = [(a, b) for a, b in data.draw(st.lists(st.tuples(bus, bus), max_size=20)) if a != b]
    points = place(count, edges)
    assert ((points >= 0) & (points <= 1)).all()
    assert (pdist(points) > 0.01).all()


def test_converters_on_one_bus_each_get_a_place():
    scenario = paper_grid(3)
    scenario["converters"][1]["bus"] = "b1"
    resolved = make_plan(scenario).scenario
    described = describe_run("run", resolved.to_dict(), resolved.bus_voltages())
    seats = [converter["point"] for converter in described["converters"]]
    shared = [bus["name"] for bus in described["buses"]].index("b1")
    assert len({*seats, shared}) == 4
    assert described["stubs"] == [(shared, seats[0]), (shared, seats[1])]
