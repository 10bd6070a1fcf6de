"""Matching control: Jouini, Arghir and Dörfler, 2016, and Arghir, Jouini and Dörfler, 2018, as cited by the paper."""

from __future__ import annotations

from typing import TYPE_CHECKING

from droopnet_core.errors import KeyProblem
from droopnet_core.timebase import Array
from droopnet_node.controller import Measurement, parameter
from droopnet_node.laws.voltage_droop import VoltageDroop

if TYPE_CHECKING:
    from droopnet_core.scenario.converter import Converter


class Matching(VoltageDroop):
    """ω = ω*·(1 + gain·(V_dc − V_dc*)/V_dc*): the link's capacitor is the rotor, and its supply the governor.

    The original law is gain = 1. It also lets the amplitude follow the link, which ours does not.
    """

    name = "matching"
    gain = parameter(0.15, "", "The frequency's relative change over the link voltage's.", above=0)

    def setup(self) -> None:
        super().setup()
        self._per_volt = self.gain * self.omega / self.v_dc_set

    def frequency(self, m: Measurement) -> Array:
        return self._per_volt * (m.v_dc - self.v_dc_set)

    @classmethod
    def _check(cls, converter: Converter) -> None:
        if converter.dc.type != "boost" or converter.dc.voltage_ki:
            raise KeyProblem(
                ("control", "type"),
                "matching takes its frequency from the DC link, and this link's voltage does not move with load; "
                "give the converter dc: {type: boost, voltage_ki: 0}",
            )
