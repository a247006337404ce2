"""A loopback TCP relay that counts bytes and delays them, in place of a network."""

import contextlib
import queue
import socket
import threading
import time


class Relay:
    """Passes connections on to `target`, each byte `delay` seconds late in either direction."""

    def __init__(self, target: int, delay: float) -> None:
        self.target, self.delay, self.bytes = target, delay, 0
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port: int = self._listener.getsockname()[1]
        self._counting = threading.Lock()
        threading.Thread(target=self._accept, daemon=True).start()

    def close(self) -> None:
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _accept(self) -> None:
        while True:
            try:
                near, _ = self._listener.accept()
            except OSError:
                return
            try:
                far = socket.create_connection(("127.0.0.1", self.target))
            except OSError:
                near.close()
                continue
            for source, sink in ((near, far), (far, near)):
                sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                in_flight: queue.SimpleQueue[tuple[float, bytes]] = queue.SimpleQueue()
                threading.Thread(target=self._receive, args=(source, in_flight), daemon=True).start()
                threading.Thread(target=self._send, args=(sink, in_flight), daemon=True).start()

    def _receive(self, source: socket.socket, in_flight: queue.SimpleQueue[tuple[float, bytes]]) -> None:
        with contextlib.suppress(OSError):
            while data := source.recv(1 << 18):
                with self._counting:
                    self.bytes += len(data)
                in_flight.put((time.monotonic() + self.delay, data))
        in_flight.put((0, b""))

    def _send(self, sink: socket.socket, in_flight: queue.SimpleQueue[tuple[float, bytes]]) -> None:
        with contextlib.suppress(OSError):
            for due, data in iter(in_flight.get, (0, b"")):
                if (wait := due - time.monotonic()) > 0:
                    time.sleep(wait)
                sink.sendall(data)
            sink.shutdown(socket.SHUT_WR)
