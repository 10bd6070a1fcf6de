"""Keeps every packet below 256 kB, which any stock broker passes: a longer message travels in parts."""

from __future__ import annotations

import os

from droopnet_core.bus import wire
from droopnet_core.messages import Body, MalformedMessage, decode, encode

# Leaves room for the topic and for a part's own keys.
LONGEST_PAYLOAD = 255_000  # bytes
_MOST_PARTS = 4000
_MOST_UNFINISHED = 256


def payloads(body: Body) -> list[bytes]:
    whole = encode(body)
    if len(whole) <= LONGEST_PAYLOAD:
        return [whole]
    starts = range(0, len(whole), LONGEST_PAYLOAD)
    head = {"type": "part", "id": os.urandom(8).hex(), "count": len(starts)}
    return [
        encode({**head, "index": index, "data": whole[start : start + LONGEST_PAYLOAD]})
        for index, start in enumerate(starts)
    ]


def packets(topic: bytes, body: Body) -> bytes:
    """`topic` has been through `wire.string`."""
    return b"".join([wire.publish(topic, payload) for payload in payloads(body)])


class Assembler:
    """Decodes payloads, and joins those that are parts. A message that lost a part is completed by its resend."""

    def __init__(self) -> None:
        self._unfinished: dict[tuple[str, int], dict[int, bytes]] = {}

    def decode(self, payload: bytes) -> Body | None:
        """The message, or None while parts of it are missing."""
        body = decode(payload)
        if body.get("type") != "part":
            return body
        count, index, data = body["count"], body["index"], body["data"]
        if not (count <= _MOST_PARTS and index in range(count) and isinstance(data, bytes)):
            raise MalformedMessage("a part needs its bytes, and an index below its count")
        key = (body["id"], count)
        # Taken out and put back, so that the first is always the one that has waited longest.
        parts = self._unfinished.pop(key, {})
        parts[index] = data
        if len(parts) == count:
            return decode(b"".join(parts[number] for number in range(count)))
        self._unfinished[key] = parts
        while len(self._unfinished) > _MOST_UNFINISHED or (
            sum(map(len, self._unfinished.values())) > _MOST_PARTS
        ):
            del self._unfinished[next(iter(self._unfinished))]
        return None
