"""`droopnet.testing`: each assertion can pass, can fail, and says why."""

import pytest
from support.scenarios import drift_ramp, embedded, paper_grid

import droopnet
from droopnet.testing import assert_no_trips, assert_sharing, assert_synchronised, assert_tripped


@pytest.fixture(scope="module")
def drift():
    return embedded("clock-drift", {"converters.c1.rating": 1800})


def test_synchronised(drift):
    assert_synchronised(drift.at(0.9))
    with pytest.raises(
        AssertionError, match=r"at t = 3 s not synchronised.*clocks are 20 µs apart"
    ) as failure:
        assert_synchronised(drift.at(3))
    assert "clock error 20 µs, holdover" in str(failure.value)


def test_frequency_droop_is_synchronised_off_nominal():
    result = embedded(paper_grid(), {"converters.*.control": {"type": "frequency_droop", "p_set": 0}})
    assert_synchronised(result, nominal=False)
    with pytest.raises(AssertionError, match=r"48.1 mHz off 50 Hz"):
        assert_synchronised(result)


def test_sharing(drift):
    for by in ("p_set", "gamma", {"c1": 1, "c2": 1}):
        assert_sharing(drift.at(1), by)
    with pytest.raises(AssertionError, match=r"not shared by rating"):
        assert_sharing(drift.at(1), "rating")
    with pytest.raises(AssertionError, match=r"c1: 1.56\d+ kW, where its share is 1.4437 kW"):
        assert_sharing(drift.at(3))
    with pytest.raises(droopnet.InputError, match="c2 has no weight"):
        assert_sharing(drift, {"c1": 1})


def test_trips(drift):
    # Sync is cut at 1 s, P then ramps from 1443.7 W to the rating, and the relay waits 0.2 s.
    expected = 1 + (1800 - 1443.7) / drift_ramp(10) + 0.2
    assert assert_tripped(drift, "c1", cause="overload", between=(6, 8)) == pytest.approx(expected, rel=0.01)
    with pytest.raises(AssertionError, match=r"c1 at 7\.\d+ s: overload"):
        assert_no_trips(drift)
    for wrong in ({"between": (0, 5)}, {"cause": "node"}):
        with pytest.raises(AssertionError, match="but the trips were"):
            assert_tripped(drift, "c1", **wrong)
    calm = embedded(paper_grid())
    assert_no_trips(calm)
    with pytest.raises(AssertionError, match="nothing tripped in 1 s; its loading peaked at 10%"):
        assert_tripped(calm, "c1")
