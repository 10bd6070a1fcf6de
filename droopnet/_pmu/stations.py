"""One run's PMUs, as a concentrator sees them. A converter's IDCODE is its place in the scenario, from 1."""

from __future__ import annotations

import math
from collections.abc import Iterator
from datetime import UTC, datetime
from fractions import Fraction

import numpy as np

from droopnet._pmu import frames
from droopnet._pmu.frames import Kind, Stamp
from droopnet._pmu.time_quality import UNRELIABLE, time_quality
from droopnet_core.errors import InputError
from droopnet_core.messages import LOCKED, Body
from droopnet_core.synchrophasors import REPORT
from droopnet_core.version import __version__

# Reports a second, by nominal frequency: those that the standard requires, and twice the frequency.
RATES = {50: (10, 25, 50, 100), 60: (10, 12, 15, 20, 30, 60, 120)}
# A locked clock reckons with this many times its sync's jitter.
_JITTERS = 3


def reporting_rate(frequency: float, asked: int | None) -> int:
    if frequency not in RATES:
        raise InputError(f"IEEE C37.118 knows grids of 50 and 60 Hz only, and this one has {frequency:g} Hz")
    rates = RATES[int(frequency)]
    if asked is not None and asked not in rates:
        raise InputError(
            f"--rate: at {frequency:g} Hz it is one of {', '.join(map(str, rates))}, not {asked}"
        )
    return asked or int(frequency)


class Stations:
    """`epoch` is the UTC of t = 0, in seconds since 1970. Left out, `keep_up_with` sets it."""

    def __init__(self, scenario: Body, rate: int | None, epoch: int | None) -> None:
        self._scenario = scenario
        self.names = [converter["name"] for converter in scenario["converters"]]
        self.rate = reporting_rate(scenario["grid"]["frequency"], rate)
        self._frequency = int(scenario["grid"]["frequency"])
        self._error_in_lock = _JITTERS * scenario["sync"]["jitter"]
        self._epoch = Fraction(epoch or 0)
        self._epoch_is_settled = epoch is not None
        self._t = 0.0
        self._locks = b""

    def keep_up_with(self, t: float, locks: bytes, wall_clock: float) -> None:
        """Until the first frame, simulated time follows the wall clock: concentrators drop what is late or early."""
        self._t, self._locks = t, locks
        if not self._epoch_is_settled:
            # Whole cycles and whole reporting intervals, so that no angle and no instant moves.
            grain = math.gcd(self.rate, self._frequency)
            self._epoch = Fraction(math.floor((wall_clock - t) * grain), grain)

    def describe(self, kind: Kind, idcode: int) -> bytes:
        """The header or a configuration. Its time stamp says only whether the clock is locked."""
        locked = self._locks[idcode - 1 : idcode] == bytes([LOCKED])
        stamp = self._stamp(math.floor(self._t * self.rate), 0 if locked else UNRELIABLE)
        if kind == Kind.HEADER:
            return frames.frame(kind, idcode, stamp, self._header(idcode))
        body = frames.configuration(self.names[idcode - 1], idcode, self._frequency, self.rate)
        return frames.frame(kind, idcode, stamp, body)

    def data_frames(self, reports: bytes) -> Iterator[tuple[int, bytes]]:
        """Each with its IDCODE."""
        for report in np.frombuffer(reports, REPORT):
            idcode, v, angle, p, q = (
                int(report["converter"]) + 1,
                *(report[key] for key in ("v", "angle", "p", "q")),
            )
            error = self._error_in_lock + report["drift"]
            quality = time_quality(report["lock"], report["unlocked_for"], error)
            current = complex(p, -q) / (3 * v) * np.exp(1j * angle) if v and (p or q) else 0j
            numbers = (v, angle, abs(current), np.angle(current), report["f"], report["rocof"], p, q)
            stamp = self._stamp(int(report["number"]), quality.message)
            body = frames.data(quality.status, numbers, bool(report["connected"]))
            yield idcode, frames.frame(Kind.DATA, idcode, stamp, body)

    def _stamp(self, number: int, quality: int) -> Stamp:
        self._epoch_is_settled |= self._t > 0
        second, place = divmod(int(self._epoch * self.rate) + number, self.rate)
        return Stamp(second, round(place * frames.TIME_BASE / self.rate), quality)

    def _header(self, idcode: int) -> bytes:
        scenario = self._scenario
        converter = scenario["converters"][idcode - 1]
        start = datetime.fromtimestamp(float(self._epoch), UTC).isoformat(timespec="milliseconds")
        text = (
            f"droopnet {__version__}, simulated data. Scenario {scenario['name']:.200}, converter "
            f"{converter['name']:.200} at bus {converter['bus']:.200}, sync {scenario['sync']['type']}. "
            f"t = 0 is {start}. V1 and I1 are rms, V1 phase to neutral; P (W) and Q (var) are of three phases."
        )
        return frames.printable(text).encode()
