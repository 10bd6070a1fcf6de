"""Which induction motors end stalled, and which are still running up."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from droopnet._results.verdict.finding import Finding
from droopnet._results.verdict.timeline import RECOVERY, Timeline
from droopnet._results.verdict.trend import slope
from droopnet_core.number_format import si
from droopnet_core.run_format import OPTIONAL

if TYPE_CHECKING:
    from droopnet._results.recording import Recording

# Below its pull-out speed, and gaining so little that it would need minutes to run up.
_LOW_SPEED, _LEAST_GAIN = 0.7, 0.005  # pu, and pu/s
_WINDOW = 0.5  # s


class Motors:
    """Those that are switched on and supplied at the end."""

    def __init__(self, result: Recording, timeline: Timeline, calm_from: float) -> None:
        self.stalled: list[Finding] = []
        self.running_up: list[str] = []
        breakers, names = timeline.at_end, list(result._series.optional)
        live = breakers.closed["load"] & breakers.fed_by()[breakers.bus_of["load"]]
        loads = zip(result.scenario.grid.loads, live, strict=True)
        motors = [load for load, on in loads if on and f"load.{load.name}.speed" in names]
        if not motors or timeline.end - calm_from < RECOVERY:
            return
        tail = result._series.tail([OPTIONAL], min(_WINDOW, timeline.end - calm_from))
        t = tail["t"]
        for motor in motors if len(t) > 1 else ():
            speed = tail[OPTIONAL][:, names.index(f"load.{motor.name}.speed")]
            if slope(t, speed[:, np.newaxis])[0] > _LEAST_GAIN:
                self.running_up.append(motor.name)
            elif speed[-1] < _LOW_SPEED:
                text = f"The motor {motor.name} ({si(motor.power, 'W')}) is stalled, at {speed[-1]:.2f} pu of speed."
                self.stalled.append(
                    Finding("unserved_load", motor.name, float(t[0]), motor.power, text, motor.power)
                )
