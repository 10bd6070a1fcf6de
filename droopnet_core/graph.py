"""Which buses are joined."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable


def reached_from(buses: Iterable[str], branches: Iterable[tuple[str, str]]) -> set[str]:
    adjacent = defaultdict(set)
    for start, end in branches:
        adjacent[start].add(end)
        adjacent[end].add(start)
    reached: set[str] = set()
    frontier = set(buses)
    while frontier:
        reached |= frontier
        frontier = set().union(*(adjacent[bus] for bus in frontier)) - reached
    return reached
