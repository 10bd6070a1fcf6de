"""The induction motor against its equivalent circuit."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq
from support.scenarios import embedded

import droopnet

RATING, VOLTAGE, INERTIA = 8000.0, 230.0, 0.6
DATA = {
    "r_stator_pu": 0.02,
    "x_stator_pu": 0.09,
    "x_magnetising_pu": 2.8,
    "r_rotor_pu": 0.025,
    "x_rotor_pu": 0.11,
}
RATED_CURRENT = RATING / (3 * VOLTAGE)
MODELS = pytest.mark.parametrize("model", ["phasor", "emt"])


def equivalent_circuit(slip, v=1.0, frequency=1.0):
    """Steinmetz's T: torque and stator current, per unit."""
    r, x, x_m, r_rotor, x_rotor = DATA.values()
    rotor = r_rotor / slip + 1j * x_rotor * frequency
    air_gap = 1 / (1 / rotor + 1 / (1j * x_m * frequency))
    i = v / (r + 1j * x * frequency + air_gap)
    return abs(i * air_gap / rotor) ** 2 * r_rotor / slip / frequency, abs(i)


def motor(load_pu, exponent=2.0, inertia=INERTIA, **keys):
    data = DATA | {"rating": RATING, "inertia": inertia, "torque_exponent": exponent}
    return {"name": "m", "bus": "pcc", "type": "motor", "power": load_pu * RATING, "motor": data} | keys


def on_stiff_grid(model, load, duration, events=()):
    grid = {"external_grids": [{"name": "u", "bus": "pcc"}], "loads": [load]}
    converters = [{"name": "c1", "bus": "pcc", "control": {"p_set": 0}}]
    return {
        "model": model,
        "duration": duration,
        "grid": grid,
        "converters": converters,
        "events": list(events),
    }


@MODELS
@pytest.mark.parametrize(("load_pu", "exponent"), [(0.7, 2.0), (0.9, 0.0)])
def test_it_starts_steady_at_the_slip_of_the_equivalent_circuit(model, load_pu, exponent):
    slip = brentq(lambda s: equivalent_circuit(s)[0] - load_pu * (1 - s) ** exponent, 1e-6, 0.1)
    torque, current = equivalent_circuit(slip)
    run = embedded(on_stiff_grid(model, motor(load_pu, exponent), 0.3))
    assert 1 - run["load.m.speed"] == pytest.approx(slip, rel=1e-5)
    assert run["load.m.torque"] == pytest.approx(torque, rel=1e-5)
    assert run["load.m.i"] == pytest.approx(current * RATED_CURRENT, rel=1e-5)


@MODELS
def test_it_starts_steady_in_an_island_off_the_nominal_frequency(model):
    control = {"type": "frequency_droop", "p_set": 0}
    scenario = {"model": model, "duration": 0.5, "grid": {"loads": [motor(0.8)]}}
    run = embedded(scenario | {"converters": [{"name": "c1", "bus": "pcc", "control": control}]})
    frequency, speed = run["c1.f"][0] / 50, run["load.m.speed"]
    assert frequency < 0.999
    assert np.ptp(speed) < 1e-5
    assert np.ptp(run["c1.p"]) < 1e-3 * run["c1.p"][0]
    if model == "emt":
        torque, current = equivalent_circuit(1 - speed[-1] / frequency, run["pcc.v_pu"][-1], frequency)
        assert (run["load.m.torque"][-1], run["load.m.i"][-1]) == pytest.approx(
            (torque, current * RATED_CURRENT), rel=1e-3
        )


@MODELS
def test_a_start_follows_the_torque_curve(model):
    """With much inertia the flux keeps up with the speed."""
    load = motor(0.5, inertia=2.0, connected=False)
    run = embedded(on_stiff_grid(model, load, 5, [{"at": 0, "do": "connect", "load": "m"}]))
    speed = run["load.m.speed"]
    takes, _ = quad(lambda n: 2 * 2.0 / (equivalent_circuit(1 - n)[0] - 0.5 * n**2), 0.3, 0.8)
    assert run["t"][np.argmax(speed > 0.8)] - run["t"][np.argmax(speed > 0.3)] == pytest.approx(
        takes, rel=0.01
    )
    halfway = np.argmax(speed > 0.5)
    assert run["load.m.i"][halfway] == pytest.approx(equivalent_circuit(0.5)[1] * RATED_CURRENT, rel=0.01)


@MODELS
@pytest.mark.parametrize("share", [0.93, 1.05])
def test_it_stalls_past_its_breakdown_torque(model, share):
    breakdown = equivalent_circuit(np.linspace(0.01, 1, 10_000))[0].max()
    steps = [
        {"at": 0.3 * n, "do": "set_load", "load": "m", "power": part * share * breakdown * RATING}
        for n, part in enumerate((0.8, 1))
    ]
    run = embedded(on_stiff_grid(model, motor(1.0, 0.0, inertia=0.2), 4, steps))
    if share < 1:
        assert run["load.m.torque"][-1] == pytest.approx(share * breakdown, rel=1e-3)
    else:
        torque, current = equivalent_circuit(1.0)
        assert run["load.m.speed"][-1] < 1e-4
        assert run["load.m.i"][-1] == pytest.approx(current * RATED_CURRENT, rel=5e-3)
        assert run["load.m.torque"][-20:].mean() == pytest.approx(torque, rel=5e-3)


@MODELS
def test_it_coasts_down_as_its_load_brakes_it(model):
    run = embedded(on_stiff_grid(model, motor(0.7), 2, [{"at": 0, "do": "trip", "load": "m"}]))
    # 2H·dn/dt = −load·n².
    assert 1 / run["load.m.speed"][-1] - 1 / run.at(1)["load.m.speed"] == pytest.approx(
        0.7 / (2 * INERTIA), rel=1e-3
    )
    assert run["load.m.i"][-1] == 0


@MODELS
def test_analyze_finds_the_mode_of_its_shaft(model):
    """With much inertia it is the slope of the torque curve over 2H."""
    scenario = on_stiff_grid(model, motor(0.5, 0.0, inertia=50.0), 1)
    slip = brentq(lambda s: equivalent_circuit(s)[0] - 0.5, 1e-6, 0.1)
    slope = (equivalent_circuit(slip + 1e-6)[0] - equivalent_circuit(slip - 1e-6)[0]) / 2e-6
    slowest = droopnet.analyze(scenario)["stability"]["worst_mode"]
    assert slowest["real"] == pytest.approx(-slope / (2 * 50.0), rel=0.02)
    assert slowest["drivers"][0]["state"] == "m.speed"


def test_only_a_motor_takes_a_motors_keys():
    with pytest.raises(droopnet.InputError, match="type: motor"):
        droopnet.load_scenario(on_stiff_grid("phasor", motor(0.5, type="resistor"), 1))
