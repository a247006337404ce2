"""A process on a Spark executor that holds a job's partitions.

Spark's own Python workers may be ended after any task, and a stage may have more partitions than slots, so the keys
must outlive the task that read them. A holder ends when its connection to the driver's server does, for any reason.
"""

import contextlib
import os
import pickle
import socket
import subprocess
import sys
import threading
from collections.abc import Iterable
from io import BufferedReader
from typing import IO, cast

import pyarrow as pa

from sonik import _native
from sonik._remote import Receipt

Place = tuple[str, int]

_holders: dict[str, "Holder"] = {}


class Holder:
    """The task's end of a holder."""

    def __init__(self, job: str, secret: _native.Secret, driver: Place) -> None:
        # A session of its own spares it when Spark kills a task's process, since other tasks' keys are in it.
        self._process = subprocess.Popen(
            [sys.executable, "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
            start_new_session=True,
        )
        self._requests = cast("IO[bytes]", self._process.stdin)
        self._replies = cast("IO[bytes]", self._process.stdout)
        self._driver = driver
        pickle.dump((secret, driver), self._requests)
        self._requests.flush()
        threading.Thread(target=self._reap, args=(job,), name="sonik-holder", daemon=True).start()

    @staticmethod
    def of(job: str, secret: _native.Secret, driver: Place) -> "Holder":
        """This process's holder for `job`. Spark runs one task at a time in each process."""
        holder = _holders.get(job)
        if holder is None:
            holder = _holders[job] = Holder(job, secret, driver)
        return holder

    def hold(self, batches: Iterable[pa.RecordBatch]) -> Receipt:
        keys = pa.Table.from_batches(batches)
        try:
            with pa.ipc.new_stream(self._requests, keys.schema) as stream:
                stream.write_table(keys)
            self._requests.flush()
            return cast("Receipt", pickle.load(self._replies))
        except (OSError, EOFError) as error:
            host, port = self._driver
            raise ConnectionError(
                f"sonik's process on this executor has ended, and the executor's log may say why. "
                f"It must be able to reach the driver at {host}:{port}"
            ) from error

    def _reap(self, job: str) -> None:
        self._process.wait()
        _holders.pop(job, None)


def _serve() -> None:
    secret, driver = pickle.load(sys.stdin.buffer)
    host = _own_address(driver)
    server = _native.Server(host, secret)
    threading.Thread(target=_take_partitions, args=(host, server), daemon=True).start()
    try:
        _native.outlast(secret, driver)
    except ConnectionError as error:
        print(f"sonik: lost the driver at {driver[0]}:{driver[1]}: {error}", file=sys.stderr, flush=True)
    finally:
        # An orderly exit would wait for the lock of the standard input, on which the other thread is blocked.
        os._exit(0)


def _own_address(driver: Place) -> str:
    """The address of this machine that faces the driver. Connecting a datagram socket sends nothing."""
    family, kind, _, _, target = socket.getaddrinfo(*driver, type=socket.SOCK_DGRAM)[0]
    with socket.socket(family, kind) as probe:
        probe.connect(target)
        return str(probe.getsockname()[0])


def _take_partitions(host: str, server: _native.Server) -> None:
    requests = cast("BufferedReader", sys.stdin.buffer)
    # The pipes break when the task's process ends, perhaps halfway through a partition. What is held stays held.
    with contextlib.suppress(OSError, pa.ArrowInvalid):
        while requests.peek(1):
            keys = pa.ipc.open_stream(requests).read_all()
            pickle.dump(Receipt(host, server.port, server.hold(keys), keys.num_rows), sys.stdout.buffer)
            sys.stdout.buffer.flush()


if __name__ == "__main__":
    _serve()
