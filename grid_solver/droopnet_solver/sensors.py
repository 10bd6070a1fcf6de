"""Sensor errors: seeded noise, and a gain error in each phase."""

from __future__ import annotations

import math

import numpy as np

from droopnet_core.messages import P, Q, V
from droopnet_core.noise import Noise, generator
from droopnet_core.scenario.schema import Scenario
from droopnet_core.timebase import TURN, Array
from droopnet_solver.tables import FAST_STEP, record_type

# Unequal gains add a mirror image: a sensor reads gain·x + mirror·conj(x)·exp(−2jω*t).
SENSOR = record_type(c16="v_mirror i_mirror", f8="v_gain i_gain", i8="column")
# The noise of one voltage sensor set and two current sets (output and filter), each a complex number.
NOISE_CHANNELS = 3


class Sensors:
    """`table` has a row for each converter; `column` is its place in the noise, or −1 if it is perfect."""

    def __init__(self, scenario: Scenario, samples: int) -> None:
        """`samples` noise values are drawn each tick, each the mean over its part of the step."""
        fitted = [(row, c.name, c.sensors) for row, c in enumerate(scenario.converters) if c.sensors]
        self._rows = [row for row, _, _ in fitted]
        self.table = np.zeros(len(scenario.converters), SENSOR)
        self.table["column"] = -1
        self._deviation = np.zeros((NOISE_CHANNELS, len(fitted)))
        for place, (row, name, sensors) in enumerate(fitted):
            entry, stream = self.table[row], generator(scenario.seed, "sensor gains", name)
            entry["column"] = place
            entry["v_gain"], entry["v_mirror"] = _gains(stream, sensors.voltage_gain_error)
            entry["i_gain"], entry["i_mirror"] = _gains(stream, sensors.current_gain_error)
            self._deviation[:, place] = sensors.voltage_noise, sensors.current_noise, sensors.current_noise
        # Three phases' noise σ gives each axis of an rms-scaled space vector σ/√3.
        self._deviation *= math.sqrt(FAST_STEP * samples / scenario.step / 3)
        self._shape = (samples, NOISE_CHANNELS, len(fitted))
        self._noise = Noise(scenario.seed, "sensors", [name for _, name, _ in fitted], width=samples * 6)
        self._silence = np.zeros(self._shape, complex)

    def noise(self, tick: int) -> Array:
        """Shape (samples, channels, fitted converters), V and A."""
        if not self._rows:
            return self._silence
        real, imaginary = self._noise[tick].reshape(2, *self._shape)
        return (real + 1j * imaginary) * self._deviation

    def distort_phasors(self, tick: int, measurements: Array) -> None:
        """The mirror image beats at twice the grid frequency, which the phasor model does not resolve."""
        rows, table = self._rows, self.table[self._rows]
        v_noise, i_noise, _ = self.noise(tick)[0]
        v = measurements[rows, V]
        current = (measurements[rows, P] - 1j * measurements[rows, Q]) / np.maximum(3 * v, 1e-9)
        v, current = table["v_gain"] * v + v_noise, table["i_gain"] * current + i_noise
        power = 3 * v * np.conj(current)
        measurements[rows, P], measurements[rows, Q], measurements[rows, V] = (
            power.real,
            power.imag,
            np.abs(v),
        )


def _gains(stream: np.random.Generator, error: float) -> tuple[float, complex]:
    gains = 1 + stream.uniform(-error, error, 3)
    # Negative because phase a is a sine, as in the paper.
    return float(gains.mean()), -complex(np.mean(gains * np.exp(2j * TURN / 3 * np.arange(3))))
