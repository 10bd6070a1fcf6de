"""Gathers a scenario's mistakes, so that they can be told all at once."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

from droopnet_core.errors import KeyPath, KeyProblem

# Past so many, the search ends.
MOST_PROBLEMS = 200


class Problems:
    """At most one for each key. `found` is in the order of finding."""

    def __init__(self) -> None:
        self.found: dict[KeyPath, KeyProblem] = {}

    def add(self, path: KeyPath, problem: str) -> None:
        self.found.setdefault(path, KeyProblem(path, problem))
        if len(self.found) >= MOST_PROBLEMS:
            self.raise_first()

    @contextlib.contextmanager
    def checking(self, at: KeyPath = ()) -> Iterator[None]:
        """Notes the KeyProblem of one check, whose path starts below `at`.

        A scenario with mistakes lacks the keys that hold them, and a check that needs such a key is left out.
        """
        try:
            yield
        except KeyProblem as problem:
            if len(self.found) >= MOST_PROBLEMS:
                raise
            self.add(at + problem.path, problem.problem)
        except AttributeError:
            if not self.found:
                raise

    def raise_first(self) -> None:
        for problem in self.found.values():
            raise problem
