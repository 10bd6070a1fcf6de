"""Stand-ins for brokers that are not here."""

import contextlib
import socket
import socketserver
import threading

from droopnet_core.bus import wire
from droopnet_core.bus.stream import dial


def packets_from(connection):
    """Each whole packet, by the standard's framing and not by our reader."""
    with contextlib.suppress(OSError), connection.makefile("rb") as stream:
        while head := stream.read(1):
            length = shift = 0
            while byte := stream.read(1):
                head += byte
                length, shift = length | (byte[0] & 127) << shift, shift + 7
                if byte[0] < 128:
                    break
            yield head, stream.read(length)


@contextlib.contextmanager
def strict_broker(port, largest=None, forbidden=None):
    """A relay in front of the broker on `port`. Yields its own port, and the size of each packet that it was sent.

    It hangs up on a packet above `largest` bytes, as Mosquitto does, and refuses filters that hold `forbidden`.
    """
    sizes = []

    class Relay(socketserver.BaseRequestHandler):
        def handle(self):
            self.request.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self.refusals = {}
            with contextlib.suppress(OSError), dial("127.0.0.1", port) as broker:
                broker.settimeout(None)
                threading.Thread(target=self.pass_back, args=(broker,), daemon=True).start()
                for head, body in packets_from(self.request):
                    sizes.append(len(head + body))
                    if largest and sizes[-1] > largest:
                        break
                    if forbidden and head[0] >> 4 == wire.SUBSCRIBE:
                        self.refusals[body[:2]] = bytes(0x80 * (forbidden in each) for each in filters(body))
                    broker.sendall(head + body)
                broker.shutdown(socket.SHUT_RDWR)

        def pass_back(self, broker):
            with contextlib.suppress(OSError):
                for head, body in packets_from(broker):
                    if forbidden and head[0] >> 4 == wire.SUBACK:
                        body = body[:2] + self.refusals[body[:2]]
                    self.request.sendall(head + body)
                self.request.shutdown(socket.SHUT_RDWR)

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Relay) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield server.server_address[1], sizes
        finally:
            server.shutdown()


def filters(subscribe):
    at = 2
    while at < len(subscribe):
        end = at + 2 + int.from_bytes(subscribe[at : at + 2], "big")
        yield subscribe[at + 2 : end].decode()
        at = end + 1
