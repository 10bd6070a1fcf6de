"""Fits users' names into formats that allow fewer characters."""

from __future__ import annotations

from collections.abc import Callable, Iterable


def fit_names(names: Iterable[str], clean: Callable[[str], str], longest: int) -> dict[str, str]:
    """A unique stand-in for each name. A name that already fits is kept, whatever comes before it."""
    wanted = {name: clean(name)[:longest].rstrip() for name in names}
    taken = {name for name, fitted in wanted.items() if name == fitted}
    clashes: dict[str, int] = {}
    for name, stem in wanted.items():
        if name == stem:
            continue
        while wanted[name] in taken:
            number = clashes[stem] = clashes.get(stem, 1) + 1
            wanted[name] = f"{stem[: longest - len(str(number)) - 1]}_{number}"
        taken.add(wanted[name])
    return wanted
