"""What is due at which tick."""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np

from droopnet_core.scenario.schema import Profile
from droopnet_core.timebase import Timebase


class Schedule:
    """Jobs of one tick run in the order in which they were added, those from outside last.

    So the order does not depend on how early one from outside came, which a replay cannot know.
    """

    def __init__(self) -> None:
        self._jobs: list[tuple[int, bool, int, Callable[[], None]]] = []
        self._order = itertools.count()
        self.next_tick: float = math.inf

    def add(self, tick: int, job: Callable[[], None], *, outside: bool = False) -> None:
        heapq.heappush(self._jobs, (tick, outside, next(self._order), job))
        self.next_tick = self._jobs[0][0]

    def run_due(self, tick: int) -> None:
        while self._jobs and self._jobs[0][0] <= tick:
            heapq.heappop(self._jobs)[-1]()
        self.next_tick = self._jobs[0][0] if self._jobs else math.inf

    def follow(self, values: Iterator[tuple[int, float]], apply: Callable[[float], None]) -> None:
        """Apply each (tick, value) in its turn, holding only the next one in memory."""
        for tick, value in itertools.islice(values, 1):

            def job(value: float = value) -> None:
                apply(value)
                self.follow(values, apply)

            self.add(tick, job)


def profile_values(profile: Profile, timebase: Timebase) -> Iterator[tuple[int, float]]:
    times, powers = np.array(profile.points).T
    powers = powers * profile.scale
    if profile.interpolate_every is None:
        yield from zip(map(timebase.first_tick_from, times), powers.tolist(), strict=True)
        return
    first, last = timebase.first_tick_from(times[0]), timebase.first_tick_from(times[-1])
    for tick in itertools.chain(range(first, last, timebase.period(profile.interpolate_every)), [last]):
        yield tick, float(np.interp(timebase.time(tick), times, powers))
