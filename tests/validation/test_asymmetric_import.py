"""pandapower's asymmetric networks against `runpp_3ph`."""

import copy

import pytest
from support.feeders import largest_miss

import droopnet

pp = pytest.importorskip("pandapower")


def village(group, shift):
    net = pp.create_empty_network(sn_mva=2)
    mv, lv, end = (pp.create_bus(net, kv) for kv in (20, 0.4, 0.4))
    pp.create_ext_grid(net, mv, 1.02, s_sc_max_mva=30, rx_max=0.2, x0x_max=1.5, r0x0_max=0.3)
    pp.create_transformer_from_parameters(
        net, mv, lv, 0.4, 20, 0.41, 1.2, 5, 1, 0.4, shift, vector_group=group,
        vk0_percent=4, vkr0_percent=1, mag0_percent=100, mag0_rx=0.1, si0_hv_partial=0.9,
    )  # fmt: skip
    pp.create_line_from_parameters(
        net, lv, end, 0.2, 0.2, 0.08, 260, 0.3, r0_ohm_per_km=0.8, x0_ohm_per_km=0.3, c0_nf_per_km=150
    )
    pp.create_asymmetric_load(net, end, 0.03, 0.01, 0, 0.005, scaling=0.9)
    pp.create_asymmetric_load(net, lv, 0.02, 0, 0.04, type="delta")
    pp.create_asymmetric_sgen(net, end, 0, 0, 0.008)
    pp.create_load(net, end, 0.02, 0.01)
    return net


def voltages_of(net):
    net = copy.deepcopy(net)
    pp.runpp_3ph(net, numba=False)
    return {f"bus{n}.v{p}_pu": row[f"vm_{p}_pu"] for n, row in net.res_bus_3ph.iterrows() for p in "abc"}


@pytest.mark.parametrize(("group", "shift"), [("Dyn", 150), ("Dyn", 0), ("YNyn", 0), ("Yzn", 150)])
def test_each_vector_group_matches(group, shift):
    net = village(group, shift)
    assert largest_miss(droopnet.import_grid(net, keep_external_grids=True), voltages_of(net)) < 1e-4


def test_the_european_feeder_matches():
    from pandapower.networks import ieee_european_lv_asymmetric

    expected = voltages_of(ieee_european_lv_asymmetric())
    scenario = droopnet.import_grid("ieee_european_lv_asymmetric", keep_external_grids=True)
    assert largest_miss(scenario, expected) < 1e-4


def test_missing_zero_sequence_data_are_named():
    net = village("Dyn", 150)
    del net.line["r0_ohm_per_km"]
    with pytest.raises(droopnet.InputError, match=r"asymmetric_load0.*line0 \(it needs r0_ohm_per_km"):
        droopnet.import_grid(net)
