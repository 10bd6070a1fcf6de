"""Lock-step exchanges over Mosquitto with nothing else: `mqtt_exchange.py CLIENT PORT N TICKS`.

Prints the exchanges a second. CLIENT is aiomqtt, gmqtt, or bare: QoS 0 straight on an asyncio.Protocol.
"""

import asyncio
import contextlib
import socket
import subprocess
import sys
import time

import msgpack

from droopnet_core.bus import wire

WARM_UP = 20
HOST = "127.0.0.1"


async def bare(port, topic, on_message):
    class Client(asyncio.Protocol):
        def data_received(self, data):
            for kind, body in reader.feed(data):
                if kind == wire.PUBLISH:
                    on_message(body)

    reader, loop = wire.Reader(), asyncio.get_running_loop()
    transport, _ = await loop.create_connection(Client, HOST, port)
    transport.write(wire.connect("", None, None, None) + wire.subscribe([topic]))
    return lambda topic, payload: transport.write(wire.publish(wire.string(topic), payload))


async def with_gmqtt(port, topic, on_message):
    import gmqtt

    client = gmqtt.Client(None)
    client.on_message = lambda client, topic, payload, qos, properties: on_message(payload) or 0
    await client.connect(HOST, port, version=gmqtt.constants.MQTTv311)
    client.subscribe(topic)
    return client.publish


async def with_aiomqtt(port, topic, on_message):
    import aiomqtt

    no_delay = [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)]
    client = await aiomqtt.Client(HOST, port, socket_options=no_delay).__aenter__()
    await client.subscribe(topic)
    outbox = []

    async def pump():
        async for message in client.messages:
            on_message(message.payload)
            while outbox:
                await client.publish(*outbox.pop())

    def publish(*message):
        if asyncio.current_task() is pumping:
            outbox.append(message)
        else:
            publish.sending = asyncio.ensure_future(client.publish(*message))

    pumping = asyncio.ensure_future(pump())
    return publish


async def node(connect, port, number):
    def answer(payload):
        tick = msgpack.unpackb(payload)
        publish("answer", msgpack.packb({"tick": tick["tick"], "node": number, "rows": tick["rows"][:48]}))

    publish = await connect(port, "tick", answer)
    await asyncio.sleep(600)


async def solver(connect, port, count, ticks):
    tick, answered, stamps, done = 0, set(), [], asyncio.Event()

    def ask():
        publish("tick", msgpack.packb({"tick": tick, "rows": bytes(56 * count)}))

    def collect(payload):
        nonlocal tick
        answer = msgpack.unpackb(payload)
        if answer["tick"] == tick:
            answered.add(answer["node"])
        if len(answered) == count:
            answered.clear()
            tick += 1
            stamps.append(time.perf_counter())
            ask() if tick <= ticks + WARM_UP else done.set()

    publish = await connect(port, "answer", collect)
    while not done.is_set():
        if tick == 0:
            ask()
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(done.wait(), 0.3)
    print(ticks / (stamps[-1] - stamps[WARM_UP]), flush=True)


if __name__ == "__main__":
    connect = {"bare": bare, "gmqtt": with_gmqtt, "aiomqtt": with_aiomqtt}[sys.argv[1]]
    port, count, ticks, *number = map(int, sys.argv[2:])
    if number:
        asyncio.run(node(connect, port, number[0]))
    else:
        nodes = [subprocess.Popen([sys.executable, *sys.argv, str(number)]) for number in range(count)]
        try:
            asyncio.run(solver(connect, port, count, ticks))
        finally:
            for process in nodes:
                process.kill()
