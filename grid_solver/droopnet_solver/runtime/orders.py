"""What the solver has to tell the nodes in the next tick."""

from __future__ import annotations

from typing import Any

from droopnet_core.messages import Body


class Orders:
    def __init__(self) -> None:
        self.waiting: list[Body] = []

    def add(self, do: str, index: int | None, value: Any = None) -> None:
        """`index` is the converter's number. None addresses all."""
        fields = {"do": do, "index": index, "value": value}
        self.waiting.append({name: field for name, field in fields.items() if field is not None})
