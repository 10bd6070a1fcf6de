"""Packets that differ from the last one only in their numbers, written and recognised without a codec.

A process that has just been woken has cold caches, so each call that it is spared counts many times over.
The packets are ordinary MQTT and msgpack, and whatever does not match a template is decoded as usual.
"""

from __future__ import annotations

import struct

from droopnet_core.bus import wire
from droopnet_core.messages import Body, encode

# So large that msgpack gives the number eight bytes, which then hold any tick.
_ANY_TICK = 0xFEDCBA9876543210
_TICK, _TOOK = struct.Struct(">Q"), struct.Struct(">d")
_ANY_TOOK = -1.2345678e300


class TickTemplate:
    """A tick with no orders and no sync message, for `size` bytes of measurements from converter `first` on."""

    def __init__(self, topic: bytes, run: str, first: int, size: int) -> None:
        body = {"type": "tick", "run": run, "first": first, "tick": _ANY_TICK, "measurements": bytes(size)}
        packet = wire.publish(topic, encode(body))
        self.length, self.table_at = len(packet), len(packet) - size
        self._head = bytearray(packet[: self.table_at])
        self._tick_at = self._head.rindex(_TICK.pack(_ANY_TICK))

    def head(self, tick: int) -> bytearray:
        """All of the packet but its table. The next call overwrites it."""
        _TICK.pack_into(self._head, self._tick_at, tick)
        return self._head


class AnswerTemplate:
    """The answers of the node that holds `slot`, with `size` bytes of rows."""

    def __init__(self, topic: bytes, slot: Body, size: int) -> None:
        body = {"type": "answer", **slot, "tick": _ANY_TICK, "took": _ANY_TOOK, "rows": bytes(size)}
        self._packet = bytearray(wire.publish(topic, encode(body)))
        self._rows_at = len(self._packet) - size
        self._tick_at = self._packet.rindex(_TICK.pack(_ANY_TICK))
        self._took_at = self._packet.rindex(_TOOK.pack(_ANY_TOOK))

    def fill(self, tick: int, took: float, rows: memoryview) -> bytearray:
        """The next call overwrites it."""
        packet = self._packet
        _TICK.pack_into(packet, self._tick_at, tick)
        _TOOK.pack_into(packet, self._took_at, took)
        packet[self._rows_at :] = rows
        return packet
