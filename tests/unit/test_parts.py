"""Messages that are too long for one packet."""

import contextlib
import itertools
import random

import msgpack
import pytest
from hypothesis import given
from hypothesis import strategies as st

from droopnet_core.bus import parts, wire
from droopnet_core.messages import BAD_BODY, encode

LONGEST_TOPIC = wire.string(f"droopnet/{'g' * 64}/reply/{'c' * 64}")


def message(size, seed=0):
    return {"type": "reply", "data": random.Random(seed).randbytes(size)}


@pytest.mark.parametrize("size", [0, 254_900, 254_980, 255_000, 510_000, 3_000_000])
def test_no_packet_reaches_256_kb_and_the_parts_join_as_documented(size):
    payloads = parts.payloads(message(size))
    assert max(len(wire.publish(LONGEST_TOPIC, payload)) for payload in payloads) < 256_000
    if size <= 254_900:
        assert payloads == [encode(message(size))]
    else:
        pieces = [msgpack.unpackb(payload) for payload in payloads]
        assert [(piece["index"], piece["count"]) for piece in pieces] == list(
            zip(range(len(pieces)), itertools.repeat(len(pieces)))
        )
        assert msgpack.unpackb(b"".join(piece["data"] for piece in pieces)) == {"v": 1, **message(size)}


@given(st.permutations(range(6)))
def test_two_senders_parts_may_come_in_any_order(order):
    payloads = [*parts.payloads(message(600_000, 1)), *parts.payloads(message(600_000, 2))]
    assembler = parts.Assembler()
    whole = [body["data"] for index in order if (body := assembler.decode(payloads[index]))]
    assert sorted(whole) == sorted(message(600_000, seed)["data"] for seed in (1, 2))


def test_a_resend_fills_a_gap():
    first, second, third = parts.payloads(message(600_000))
    assembler = parts.Assembler()
    assert [assembler.decode(payload) for payload in (first, third, first)] == [None] * 3
    assert assembler.decode(second) == {"v": 1, **message(600_000)}


def test_messages_that_never_end_are_forgotten():
    assembler = parts.Assembler()

    def part(name, index):
        return assembler.decode(
            encode({"type": "part", "id": name, "count": 2, "index": index, "data": b"x"})
        )

    for name in range(300):
        part(name, 0)
    assert part(0, 1) is None
    with pytest.raises(BAD_BODY, match="not msgpack"):
        part(299, 1)


VALUES = st.sampled_from([None, -1, 0, 1, 2, 1.0, 2**60, "x", [], {}, b"", b"\x80", True, float("nan")])


@given(st.lists(st.dictionaries(st.sampled_from(["id", "count", "index", "data"]), VALUES, min_size=3)))
def test_junk_is_dropped_and_spoils_nothing(junk):
    assembler = parts.Assembler()
    first, second = parts.payloads(message(300_000))
    assembler.decode(first)
    for fields in junk:
        with contextlib.suppress(*BAD_BODY):
            assert assembler.decode(encode({"type": "part", **fields})) is None
    assert assembler.decode(second) == {"v": 1, **message(300_000)}
