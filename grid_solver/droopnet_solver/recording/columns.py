"""The columns that a run has only if its devices give them, such as `line.l1.p`."""

from __future__ import annotations

import numpy as np

from droopnet_core.errors import KeyProblem
from droopnet_core.run_format import BUS_COLUMNS, CONVERTER_QUANTITIES
from droopnet_core.scenario.phases import ABC
from droopnet_core.scenario.schema import Scenario
from droopnet_core.timebase import Array
from droopnet_solver.circuit.phases import NEGATIVE, POSITIVE, TO_SEQUENCES
from droopnet_solver.network import Network, device_kinds

_NO_VOLTAGE_PU = 1e-6


def device_columns(scenario: Scenario) -> dict[str, str]:
    """Their names and units, in the order of `sample_devices`."""
    units: dict[str, str] = {}
    for bus, phases in scenario.bus_phases().items() if scenario.is_phase_resolved() else ():
        units |= {f"{bus}.v{phase}_pu": "pu" for phase in phases}
        units |= {f"{bus}.unbalance": "pu"} if phases == ABC else {}
    for kind in device_kinds():
        # A converter's name stands alone, as in its other columns.
        prefix, quantities = "" if kind.kind == "converter" else f"{kind.kind}.", kind.quantities(scenario)
        for element in kind.select(scenario).values() if quantities else ():
            units |= {f"{prefix}{element.name}.{quantity}": unit for quantity, unit in quantities.items()}
    converters, buses = {each.name for each in scenario.converters}, scenario.bus_voltages()
    for name in units:
        owner, _, quantity = name.rpartition(".")
        if (owner in converters and quantity in CONVERTER_QUANTITIES) or (
            owner in buses and quantity in BUS_COLUMNS
        ):
            raise KeyProblem(("record",), f"two columns would be named '{name}'; rename '{owner}'")
    return units


def _phase_voltages(network: Network) -> Array:
    """Of each bus, the phases that it has, and V₂/V₁ if that is all three."""
    if not (phases := network.phases):
        return np.zeros(0)
    v_pu = phases.v / network.v_nom[: phases.buses, None]
    sequences = np.abs(v_pu @ TO_SEQUENCES.T)
    unbalance = sequences[:, NEGATIVE] / np.maximum(sequences[:, POSITIVE], _NO_VOLTAGE_PU)
    return np.column_stack([np.abs(v_pu), unbalance])[np.column_stack([phases.present, phases.full])]


class DeviceSampler:
    def __init__(self, network: Network) -> None:
        self._network = network
        wanted = ((device, device.quantities(network.scenario)) for device in network.devices)
        self._wanted = [
            (device, quantities) for device, quantities in wanted if quantities and device.elements
        ]

    def __call__(self) -> Array:
        blocks = [_phase_voltages(self._network)]
        for device, quantities in self._wanted:
            values = device.sample()
            blocks.append(np.array([values[quantity] for quantity in quantities]).T.ravel())
        return np.concatenate(blocks)
