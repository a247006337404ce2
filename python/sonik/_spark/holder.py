"""The process that holds an executor's partitions during one call, and ranks the ranges that tasks bring it.

Each call waits for it to start, so it imports neither PyArrow nor NumPy. Keys and ranks come and go as files.
"""

import threading
import uuid
from collections.abc import Callable
from pathlib import Path

from sonik import _native
from sonik._spark import channel
from sonik._spark.call import Call
from sonik._spark.channel import Place
from sonik._spark.settings import RANGE_BYTES


class _Holder:
    def __init__(self, call: Call, address: str, folder: Path) -> None:
        self._secret = call.secret
        self._address = address
        self._folder = folder
        self._server = _native.Server(address, call.secret, call.budget.keys_and_ranks, folder)
        self._room_for_a_range = threading.Semaphore(call.budget.ranges_at_once)

    def hold(self, keys: Path) -> tuple[str, int, str]:
        """The host, the port and the ticket of a receipt."""
        return self._address, self._server.port, self._server.hold_file(keys)

    def rank_ranges(self, ranges: list[bytes]) -> list[bytes]:
        with self._room_for_a_range:
            return [_native.rank_range(self._secret, task, RANGE_BYTES, self._server) for task in ranges]

    def write_ranks(self, ticket: str) -> Path:
        """A new file with an Arrow stream, which the caller removes."""
        path = self._folder / f"{uuid.uuid4().hex}.ranks"
        self._server.write_ranks(ticket, path)
        return path

    def hashes_and_ranks(self, hashes: Path, ticket: str) -> tuple[bytes, bytes]:
        """The contents of both files, for a caller on another machine."""
        ranks = self.write_ranks(ticket)
        try:
            return hashes.read_bytes(), ranks.read_bytes()
        finally:
            ranks.unlink()


def serve(call: Call, folder: Path, announce: Callable[[Place], None]) -> None:
    """The holder's whole life."""
    host, _ = call.lifeline
    address = channel.address_facing(host)
    port = channel.Port(address, call.secret, _Holder(call, address, folder))
    announce(port.place)
    try:
        _native.outlast(call.secret, call.lifeline)
    except ConnectionError as error:
        raise ConnectionError(f"a holder cannot reach its coordinator on {host}: {error}") from None
