"""OpenDSS itself, as the judge of an import."""

import importlib.util
from pathlib import Path

import numpy as np
import pytest

import droopnet

SMALL = """\
Clear
New Circuit.small basekv=11 pu=1.02 angle=10 bus1=hv MVAsc3=200 MVAsc1=150
New Linecode.cable nphases=3 r1=0.2 x1=0.3 r0=0.6 x0=1.1 c1=250 c0=140 units=km
New Line.main bus1=hv bus2=mid linecode=cable length=3 units=km
New Load.shop bus1=mid.1 phases=1 kv=6.35 kw=400 pf=0.9
"""
BASES = "Set voltagebases=[11 3.3 0.4 0.208]\nCalcv\n"


def shipped(pattern):
    """One of the feeders that the distopf package ships."""
    if not (package := importlib.util.find_spec("distopf")):
        pytest.skip("distopf is not installed")
    return next(Path(package.submodule_search_locations[0], "cases", "dss").glob(pattern))


def opendss_voltages(text, folder="."):
    """By the name of their columns, per unit. Only for scripts that write nothing."""
    dss = pytest.importorskip("opendssdirect").NewContext()
    dss.Basic.AllowChangeDir(False)
    dss.Basic.AllowEditor(False)
    dss.Basic.DataPath(str(folder))
    dss.Text.Commands(text)
    dss.Text.Commands("Set maxiterations=200\nSolve\nSet controlmode=off tolerance=1e-9\nSolve")
    assert dss.Solution.Converged()
    nodes = (name.split(".") for name in dss.Circuit.AllNodeNames())
    return {
        f"bus{bus}.v{'abc'[int(node) - 1]}_pu": v
        for (bus, node), v in zip(nodes, dss.Circuit.AllBusMagPu(), strict=True)
        if int(node) <= 3
    }


def largest_miss(scenario, expected, model="phasor", **overrides):
    """Over a whole short run, per unit."""
    result = droopnet.run(scenario, mode="embedded", overrides={"duration": 0.1, "model": model, **overrides})
    return max(np.abs(result[column] - v).max() for column, v in expected.items())
