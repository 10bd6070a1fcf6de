"""What a node with `sync.integrity` is told of its crystal, its master and its path: their data sheets."""

from __future__ import annotations

import math

import numpy as np

from droopnet_core.oscillator import DAY, PPM
from droopnet_core.scenario.clocks import Crystal, Trace
from droopnet_core.scenario.schema import Scenario

# No time stamp is taken to be better than this, s rms.
_LEAST_JITTER = 10e-9
_TEMPERATURE_RATE, _TEMPERATURE_SWING = 1.0, 70.0  # K/s, K
_MOST_TRACE_SAMPLES = 4_000_000
_ADD_UP = ("ageing", "wander", "swing")


def integrity_limits(
    scenario: Scenario, interval: float, rows: slice = slice(None)
) -> dict[str, list[float]]:
    """The fields of the node's `Limits`."""
    sync, integrity = scenario.sync, scenario.sync.integrity
    assert integrity
    masters = [
        _sheet(crystal, scenario, interval, interval) for crystal in (sync.master, sync.standby) if crystal
    ]
    shared = {name: max(master[name] for master in masters) for name in masters[0]}
    path = max(sync.offset_noise(integrity.jitter), _LEAST_JITTER)
    shared["jitter"] = math.hypot(shared["jitter"], path)
    own = [
        _sheet(converter.clock, scenario, interval, scenario.step) for converter in scenario.converters[rows]
    ]
    return {
        name: [each[name] + limit if name in _ADD_UP else math.hypot(each[name], limit) for each in own]
        for name, limit in shared.items()
    }


def _sheet(crystal: Crystal, scenario: Scenario, interval: float, period: float) -> dict[str, float]:
    """`period` is how often its rate is drawn, s."""
    integrity = scenario.sync.integrity
    assert integrity
    rate, swing = _TEMPERATURE_RATE, _TEMPERATURE_SWING
    if len(crystal.temperature) > 1:
        times, degrees = np.array(crystal.temperature).T
        rate = max(rate, float(np.abs(np.diff(degrees) / np.diff(times)).max()))
        swing = max(swing, float(np.ptp(degrees)))
    rate = rate if integrity.temperature_rate is None else integrity.temperature_rate
    swing = swing if integrity.temperature_swing is None else integrity.temperature_swing
    per_kelvin, white = abs(crystal.temperature_ppm_per_k or 0.0) * PPM, crystal.adev_white or 0.0
    flicker, noise = crystal.adev_flicker or 0.0, crystal.phase_noise
    sheet = {
        "jitter": noise,
        "white": white,
        "flicker": flicker,
        "walk": crystal.adev_walk or 0.0,
        "ageing": abs(crystal.ageing_ppm_per_day or 0.0) * PPM / DAY,
        "wander": per_kelvin * rate,
        "swing": per_kelvin * swing,
        "first_rate": white / math.sqrt(period) + 3 * flicker + 2 * noise / crystal.phase_noise_interval,
    }
    measured = _measured_sheet(crystal.trace, interval) if crystal.trace else {}
    return {name: limit + measured.get(name, 0.0) for name, limit in sheet.items()}


def _measured_sheet(trace: Trace, interval: float) -> dict[str, float]:
    """Limits that are twice the worst that a trace does, also where it ends or starts over."""
    measured = trace.time_error()
    samples = min(int(2 * measured.times[-1] / interval) + 3, _MOST_TRACE_SAMPLES)
    phase = measured.gained(np.arange(samples) * interval, repeat=trace.after == "repeat")
    bends = {
        lag * interval: 2 * float(np.abs(phase[2 * lag :] - 2 * phase[lag:-lag] + phase[: -2 * lag]).max())
        for lag in (2**power for power in range(7))
        if 2 * lag < samples
    }
    swing = 2 * float(np.ptp(np.diff(measured.errors) / np.diff(measured.times)))
    return {
        # Six deviations of a second difference.
        "jitter": bends[interval] / (6 * math.sqrt(6)),
        "wander": max((bend - bends[interval]) / lag**2 for lag, bend in bends.items()),
        "swing": swing,
        "first_rate": swing / 6,
    }
