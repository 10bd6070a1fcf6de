"""A concentrator's side of IEEE C37.118.2, written from the standard's tables, and Wireshark's reading of it."""

import asyncio
import contextlib
import shutil
import struct
import subprocess
from functools import partial
from types import SimpleNamespace
from xml.etree import ElementTree

import pytest

from droopnet._pmu import serving
from droopnet._pmu.stations import Stations
from droopnet._running.attached import open_listener
from droopnet_core.bus.address import BusAddress

OFF, ON, HEADER, CFG_1, CFG_2 = range(1, 6)
EPOCH = 1_900_000_000


def crc(data):
    """CRC-CCITT, bit by bit."""
    value = 0xFFFF
    for byte in data:
        value ^= byte << 8
        for _ in range(8):
            value = (value << 1 ^ (0x1021 if value & 0x8000 else 0)) & 0xFFFF
    return value


def command(idcode, code, extra=b""):
    frame = struct.pack(">HHHIIH", 0xAA41, 18 + len(extra), idcode, EPOCH, 0, code) + extra
    return frame + crc(frame).to_bytes(2)


def read_data(frame):
    """`t` is the time stamp less EPOCH."""
    names = "sync size idcode second fraction stat v angle i i_angle f rocof p q breaker crc"
    data = SimpleNamespace(**dict(zip(names.split(), struct.unpack(">HHHIIH8fHH", frame), strict=True)))
    assert (data.sync, data.crc) == (0xAA01, crc(frame[:-2]))
    data.t, data.quality = data.second - EPOCH + (data.fraction & 0xFFFFFF) / 1e6, data.fraction >> 24
    return data


class Concentrator:
    """`traffic` holds every frame, with whether the PMU sent it."""

    def __init__(self, reader, writer):
        self.reader, self.writer, self.traffic = reader, writer, []

    def send(self, idcode, code):
        self.traffic.append((False, command(idcode, code)))
        self.writer.write(command(idcode, code))

    async def receive(self):
        async with asyncio.timeout(60):
            head = await self.reader.readexactly(4)
            frame = head + await self.reader.readexactly(int.from_bytes(head[2:]) - 4)
        self.traffic.append((True, frame))
        return frame

    async def ask(self, idcode, code):
        self.send(idcode, code)
        return await self.receive()

    async def data_until(self, t):
        data = [read_data(await self.receive())]
        while data[-1].t < t:
            data.append(read_data(await self.receive()))
        return data


@contextlib.asynccontextmanager
async def concentrator(port):
    client = Concentrator(*await asyncio.open_connection("127.0.0.1", port))
    try:
        yield client
    finally:
        client.writer.close()


@contextlib.asynccontextmanager
async def pmu_stream(broker, rate=None):
    """Yields its port."""
    listener = open_listener("127.0.0.1", 0, "--port")
    async with serving(
        listener, partial(BusAddress.parse, broker), partial(Stations, rate=rate, epoch=EPOCH)
    ):
        yield listener.getsockname()[1]


def dissect(traffic, path):
    """Each frame's fields, as lists by name, from a capture file of raw IPv4 that holds `traffic`."""
    if not shutil.which("tshark"):
        pytest.skip("needs tshark")
    capture, sent = struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 101), [1, 1]
    for number, (from_pmu, frame) in enumerate(traffic):
        ports = (4712, 50000) if from_pmu else (50000, 4712)
        tcp = struct.pack(">HHIIBBHHH", *ports, sent[from_pmu], sent[not from_pmu], 0x50, 0x18, 65535, 0, 0)
        ip = struct.pack(">BBHIBBH", 0x45, 0, 40 + len(frame), 0, 64, 6, 0) + bytes([127, 0, 0, 1]) * 2
        capture += struct.pack("<4I", number, 0, *[40 + len(frame)] * 2) + ip + tcp + frame
        sent[from_pmu] += len(frame)
    path.write_bytes(capture)
    pdml = subprocess.run(["tshark", "-n", "-r", path, "-T", "pdml"], capture_output=True, check=True).stdout
    assert b"_ws.malformed" not in pdml
    frames = []
    for protocol in ElementTree.fromstring(pdml).iterfind("packet/proto[@name='synphasor']"):
        frames.append({})
        for field in protocol.iter("field"):
            shown = field.get("showname") if field.get("name") in _WORDED else field.get("show")
            frames[-1].setdefault(field.get("name").removeprefix("synphasor."), []).append(shown)
    return frames


_WORDED = ("synphasor.phasor", "synphasor.analog_value", "synphasor.conf.fnom")
