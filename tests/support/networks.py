"""Networks for the importer's tests, and pandapower as the reference."""

import copy
import warnings

import numpy as np
import pandapower

from droopnet._importing.source import empty_net
from support.scenarios import embedded


def power_flow(net, **options):
    """Each supplied bus's voltage by name, per unit, from pandapower."""
    net = copy.deepcopy(net)
    with warnings.catch_warnings(action="ignore"):
        pandapower.runpp(net, numba=False, **options)
    buses = net.res_bus.dropna()
    return {f"bus{n}": bus.vm_pu * np.exp(1j * np.radians(bus.va_degree)) for n, bus in buses.iterrows()}


def voltages(state, buses):
    return np.array([state[f"{bus}.v_pu"] * np.exp(1j * state[f"{bus}.angle"]) for bus in buses])


def assert_matches(state, expected, tolerance=1e-5):
    """In per unit and in rad."""
    ours, theirs = voltages(state, expected), np.array(list(expected.values()))
    assert np.abs(np.abs(ours) - np.abs(theirs)).max() < tolerance
    assert np.abs(np.angle(ours / theirs)).max() < tolerance


def first_state(scenario, model="phasor"):
    return embedded(scenario, {"duration": 0.02, "model": model}).at(0.02)


def feeder(**trafo):
    """110 kV at bus 10, a Dyn5 transformer to 20, and cables to loads at 35 and 7 and a generator at 7."""
    net = empty_net()
    pandapower.create_buses(net, 4, [110, 20, 20, 20], index=[10, 20, 35, 7])
    pandapower.create_ext_grid(net, 10, vm_pu=1.02, va_degree=12)
    nameplate = {"sn_mva": 25, "vn_hv_kv": 110, "vn_lv_kv": 20, "vkr_percent": 0.4, "vk_percent": 12}
    losses = {"pfe_kw": 14, "i0_percent": 0.3, "shift_degree": 150}
    pandapower.create_transformer_from_parameters(net, 10, 20, **nameplate | losses | trafo)
    cable(net, 20, 35)
    cable(net, 35, 7)
    pandapower.create_loads(net, [35, 7], p_mw=[6.0, 3.0], q_mvar=[2.0, 0.5])
    pandapower.create_gen(net, 7, 2.0, vm_pu=1.0)
    return net


def cable(net, start, end, **keys):
    return pandapower.create_line_from_parameters(net, start, end, 4, 0.16, 0.12, 280, 0.4, **keys)
