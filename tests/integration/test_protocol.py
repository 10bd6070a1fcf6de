"""A node written from docs/protocol.md alone, on a stock MQTT client, gives the built-in node's numbers."""

import asyncio
import math
import struct

import aiomqtt
import msgpack
from support.grids import assert_same_run
from support.scenarios import embedded

import droopnet
from droopnet._running.launch.on_bus import free_port

SETTINGS = {
    "duration": 0.5,
    "sync.type": "none",
    "converters.c1.clock.skew_ppm": 200,
    "events": [{"at": 0.1, "do": "set_power", "converter": "c1", "power": 2000}],
}


async def foreign_node(client):
    slot, answered, answer = {}, -1, None

    async def send(**body):
        await client.publish(
            "droopnet/default/solver", msgpack.packb({"v": 1, "peer": "mine", **slot, **body})
        )

    await client.subscribe([("droopnet/default/peer/mine", 0), ("droopnet/default/beacon", 0)])
    async for message in client.messages:
        body = msgpack.unpackb(message.payload)
        if body["type"] == "end":
            return
        if body["type"] == "beacon":
            await (
                send(type="alive") if slot else send(type="hello", kind="node", label="foreign", wants="c1")
            )
        elif body["type"] == "assign":
            slot, assignment = {key: body[key] for key in ("run", "incarnation")}, body["assignment"]
            [converter], step = assignment["converters"], assignment["step"]
            law, angle, skew = (
                converter["control"],
                converter["state"]["angle"],
                converter["clock"]["skew_ppm"] / 1e6,
            )
            omega = 2 * math.pi * assignment["frequency"]
            await client.subscribe(f"droopnet/default/tick/{body['page']}")
            await send(type="ready")
        elif body["type"] == "tick" and body["tick"] >= answered:
            if body["tick"] > answered:
                for order in body.get("orders", []):
                    law["p_set"] = order["value"]
                [p] = struct.unpack_from(
                    "<d", body["measurements"], 56 * (assignment["first"] - body["first"])
                )
                slip = -(law["gamma"] * (angle - law["theta_set"]) + p - law["p_set"]) / (2 * law["alpha"])
                t = body["tick"] * step
                turned = (omega * t * (1 + skew) + angle) % (2 * math.pi)
                answer = struct.pack("<6d", law["v_set"], turned, (omega + slip) * (1 + skew), t * skew, 0, 0)
                angle, answered = angle + slip * step * (1 + skew), body["tick"]
            await send(type="answer", tick=answered, rows=answer)


async def test_a_foreign_node(start):
    port = free_port()
    start("serve", "broker", f"--port={port}").stderr.readline()
    broker = f"--broker=127.0.0.1:{port}"
    start("serve", "node", broker, "--converter=c2")
    solver = start(
        "serve",
        "solver",
        "clock-drift",
        broker,
        "--out=run",
        *(f"--set={k}={v}" for k, v in SETTINGS.items()),
    )
    await asyncio.to_thread(solver.stderr.readline)
    async with aiomqtt.Client("127.0.0.1", port) as client:
        await foreign_node(client)
    assert solver.wait(timeout=90) == 0
    assert_same_run(embedded("clock-drift", SETTINGS), droopnet.load("run"))
