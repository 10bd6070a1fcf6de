"""The frames of IEEE C37.118.2, without I/O. Everything is big-endian."""

from __future__ import annotations

import binascii
import struct
from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

TIME_BASE = 1_000_000
_SYNC = 0xAA
# The 2011 edition keeps version 1 for the frames that the 2005 one had.
_VERSION = 1
_HEAD = struct.Struct(">BBHHII")
_SHORTEST_COMMAND, _LONGEST_COMMAND = _HEAD.size + 4, 1024  # bytes
_POLAR_FLOATS = 0x000F
_VOLTAGE, _CURRENT, _RMS = 0, 1 << 24, 1 << 24
_CHANNELS = ("V1", "I1", "P", "Q", "BREAKER CLOSED", *[""] * 15)
_DATA = struct.Struct(">H8fH")


class Kind(IntEnum):
    DATA = 0
    HEADER = 1
    CFG_1 = 2
    CFG_2 = 3
    COMMAND = 4


class Request(IntEnum):
    DATA_OFF = 1
    DATA_ON = 2
    HEADER = 3
    CFG_1 = 4
    CFG_2 = 5


class Stamp(NamedTuple):
    """Seconds since 1970, a fraction in 1/TIME_BASE, and the message's time quality code."""

    second: int
    fraction: int
    quality: int


class Command(NamedTuple):
    idcode: int
    request: int


def _checksum(data: bytes | bytearray) -> bytes:
    return binascii.crc_hqx(data, 0xFFFF).to_bytes(2)


def frame(kind: Kind, idcode: int, stamp: Stamp, body: bytes) -> bytes:
    size, fraction = _HEAD.size + len(body) + 2, stamp.quality << 24 | stamp.fraction
    whole = _HEAD.pack(_SYNC, kind << 4 | _VERSION, size, idcode, stamp.second % 2**32, fraction) + body
    return whole + _checksum(whole)


def printable(text: str) -> str:
    """The standard's texts are ASCII."""
    return "".join(letter if " " <= letter <= "~" else "?" for letter in text)


def _name(text: str) -> bytes:
    return printable(text[:16]).ljust(16).encode()


def configuration(station: str, idcode: int, frequency: int, rate: int) -> bytes:
    """The body of CFG-1 and CFG-2: two phasors, two analog values and one digital word."""
    return b"".join(
        [
            struct.pack(">IH", TIME_BASE, 1),
            _name(station),
            struct.pack(">5H", idcode, _POLAR_FLOATS, 2, 2, 1),
            *map(_name, _CHANNELS),
            # Floats need no scale. It is 1 for readers that apply it all the same, in 1e-5 for phasors.
            struct.pack(">4I", _VOLTAGE | 100_000, _CURRENT | 100_000, _RMS | 1, _RMS | 1),
            # The breaker's bit is normally set, and is the only valid one.
            struct.pack(">HH", 1, 1),
            struct.pack(">HHh", frequency == 50, 0, rate),
        ]
    )


def data(status: int, numbers: Sequence[float], closed: bool) -> bytes:
    """`numbers`: V and its angle, I and its angle (rad), frequency, its rate of change, P and Q."""
    return _DATA.pack(status, *numbers, closed)


class CommandReader:
    """Finds the commands in a stream of bytes. It skips all else, as the standard asks, and counts it."""

    def __init__(self) -> None:
        self._pending = bytearray()
        self.skipped = 0

    def feed(self, received: bytes) -> list[Command]:
        pending, commands = self._pending, []
        pending += received
        # A damaged size must not hold up the commands behind it, so the search goes on past an unfinished frame.
        unfinished, used, start = None, 0, -1
        while (start := pending.find(_SYNC, max(start + 1, used))) >= 0:
            kind, size = pending[start + 1 : start + 2], int.from_bytes(pending[start + 2 : start + 4])
            has_size = start + 4 <= len(pending)
            if kind and kind[0] >> 4 != Kind.COMMAND:
                continue
            if has_size and not _SHORTEST_COMMAND <= size <= _LONGEST_COMMAND:
                continue
            end = start + size
            if not has_size or end > len(pending):
                unfinished = start if unfinished is None else unfinished
            elif _checksum(pending[start : end - 2]) == pending[end - 2 : end]:
                commands.append(Command(*struct.unpack_from(">H8xH", pending, start + 4)))
                self.skipped += start - used
                unfinished, used = None, end
        kept_from = len(pending) if unfinished is None else unfinished
        self.skipped += kept_from - used
        del pending[:kept_from]
        return commands
