"""Imported feeders against OpenDSS's own solution of the untouched script."""

import numpy as np
import pytest
from support.feeders import BASES, SMALL, largest_miss, opendss_voltages, shipped

import droopnet

pytest.importorskip("opendssdirect")

IEEE = [
    "4Bus-YY-Bal/*.DSS", "4Bus-DY-Bal/*.DSS", "4Bus-YD-Bal/*.DSS", "4Bus-GrdYD-Bal/*.DSS", "4Bus-OYOD-UnBal/*.dss",
    "ieee13_dss/IEEE13Nodeckt.dss", "34Bus/ieee34Mod1.dss", "ieee123_dss/IEEE123Master.dss",
]  # fmt: skip
TRANSFORMER = "New Transformer.t xhl=5 kvas=[800 800] %rs=[0.5 0.7] %imag=1 %noloadloss=0.3 "
UNEVEN = "\nNew Load.x bus1=lv.2 phases=1 kv=0.23 kw=90 pf=0.9\nNew Load.y bus1=lv kv=0.4 conn=delta kw=200 model=2\n"
OWN = {
    "leading, tapped and earthed": TRANSFORMER
    + "buses=[mid lv.1.2.3.4] conns=[delta wye] kvs=[11 0.4] taps=[1.025 0.99] leadlag=lead wdg=2 rneut=0.02 xneut=0.01"
    + UNEVEN,
    "step-up with an earthing reactor": TRANSFORMER
    + "buses=[lv.2.3.1.4 mid] conns=[wye delta] kvs=[0.4 11]\nNew Reactor.n phases=1 bus1=lv.4 r=0.03 x=0.02"
    + UNEVEN,
    "swapped phases": TRANSFORMER + "buses=[mid.1.3.2 lv] conns=[delta wye] kvs=[11 0.4]" + UNEVEN,
    "three windings": "New Transformer.t windings=3 buses=[mid lv t3] conns=[wye wye delta] kvs=[11 0.4 3.3] "
    "kvas=[900 600 300] xhl=7 xht=8 xlt=6 %rs=[0.3 0.4 0.5]\nNew Load.z bus1=t3.1.2 phases=1 kv=3.3 kw=80"
    + UNEVEN,
    "two stars that share a floating point": TRANSFORMER
    + "buses=[mid.1.2.3.4 p] conns=[wye delta] kvs=[11 3.3]\nNew Transformer.u like=t buses=[mid.1.2.3.4 q]\n"
    "New Load.z bus1=p.1.2 phases=1 kv=3.3 kw=200",
    "centre tap": "New Transformer.t phases=1 windings=3 buses=[mid.2 s.1.0 s.0.2] kvs=[6.35 0.12 0.12] "
    "kvas=[25 25 25] xhl=2.04 xht=2.04 xlt=1.36 %rs=[0.6 1.2 1.2]\n"
    "New Load.x bus1=s.1 phases=1 kv=0.12 kw=6\nNew Load.y bus1=s.1.2 phases=1 kv=0.24 kw=9",
    "loads, generation and switches": """
New Line.cross bus1=mid.3.1 bus2=end.1.2 phases=2 r1=0.4 x1=0.5 r0=1 x0=1.4
New Load.zip bus1=end.1 phases=1 kv=6.35 kw=300 model=8 zipv=[0.5 0.3 0.2 0.1 0.1 0.8 0.5]
New Load.current bus1=mid conn=delta kv=11 kw=900 model=5
New Load.beyond bus1=mid conn=delta kv=10 kw=500
New Load.floating bus1=mid.1.2.3.4 kv=11 kw=200 model=2
New Load.negative bus1=end.2 phases=1 kv=6.35 kw=-50 kvar=10
New Load.off bus1=mid kv=11 kw=5000 enabled=no
New Generator.g bus1=mid kv=11 kw=300 pf=0.95
New PVSystem.pv bus1=end.2 phases=1 kv=6.35 pmpp=80 kva=100
New Capacitor.c bus1=mid bus2=mid.5.5.5 kv=11 kvar=300
New Capacitor.off bus1=mid kv=11 kvar=900 conn=delta states=[0]
New Reactor.series bus1=mid bus2=far r=0.1 x=2
New Load.far bus1=far kv=11 kw=400
New Line.tie bus1=hv bus2=far linecode=cable length=9 units=km
New Line.spare bus1=hv bus2=mid linecode=cable enabled=no
Open Line.tie 2
Set loadmult=0.9
""",
}


@pytest.mark.parametrize("pattern", IEEE)
def test_ieee_feeders_match_in_both_models(pattern):
    path = shipped(pattern)
    expected = opendss_voltages(f'Redirect "{path}"', path.parent)
    scenario = droopnet.import_grid(path, keep_external_grids=True)
    misses = largest_miss(scenario, expected), largest_miss(scenario, expected, "emt")
    print(f"{pattern}: {len(expected)} nodes, {misses[0]:.1e} and {misses[1]:.1e} pu")
    assert misses[0] < 1e-4
    assert misses[1] < 2e-3


@pytest.mark.parametrize("case", OWN)
def test_each_kind_of_element_matches(case, tmp_path):
    text = f"{SMALL}{OWN[case]}\n{BASES}"
    (tmp_path / "f.dss").write_text(text)
    droopnet.import_grid(tmp_path / "f.dss", keep_external_grids=True, out=tmp_path / "f.yaml")
    assert largest_miss(tmp_path / "f.yaml", opendss_voltages(text)) < 1e-4


def test_a_load_step_matches_too(tmp_path):
    """So the loads' types came over, and not only their powers."""
    text = (
        SMALL
        + "New Load.i bus1=mid.2.3 phases=1 kv=11 kw=900 model=5\nNew Load.z bus1=mid kv=11 kw=900 model=2\n"
    )
    # Below Vminpu, OpenDSS would change their models.
    text += "BatchEdit Load..* vminpu=0.7\n"
    (tmp_path / "f.dss").write_text(text + BASES)
    scenario = droopnet.import_grid(tmp_path / "f.dss", keep_external_grids=True)
    step = {"duration": 0.05, "events": [{"at": 0.01, "do": "set_load", "scale": 2}]}
    result = droopnet.run(scenario, mode="embedded", overrides=step)
    for column, v in opendss_voltages(text + BASES + "Set loadmult=2").items():
        assert result[column][-1] == pytest.approx(v, abs=1e-5)


@pytest.mark.parametrize(("keep", "model"), [(True, "emt"), (False, "phasor")])
def test_added_converters_start_at_rest_with_their_power(keep, model):
    scenario = droopnet.import_grid(
        shipped(IEEE[5]), add_converters=["675:1MVA:400kW", "BUS634"], keep_external_grids=keep
    )
    assert [each.bus for each in scenario.converters][-2:] == ["bus675", "bus634"]
    result = droopnet.run(
        scenario, mode="embedded", overrides={"duration": 0.5, "model": model, "record.every": 1e-3}
    )
    assert result["c1.p"][-100:].mean() == pytest.approx(400e3, abs=5e3)
    assert np.ptp(result["bus611.vc_pu"]) < 2e-3
    assert not result.summary["trips"]
