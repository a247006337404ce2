"""A job's server on a Dask worker. It lives as long as the worker knows one of the tasks that gave it keys."""

import threading
from typing import Any

import pyarrow as pa
from distributed import get_worker

from sonik import _native
from sonik._remote import Receipt, address_of

_WATCH_SECONDS = 0.2
_lock = threading.Lock()
_holdings: dict[tuple[str, str], "_Holding"] = {}


class _Holding:
    def __init__(self, worker: Any, secret: _native.Secret) -> None:
        self.host = "127.0.0.1" if worker.address.startswith("inproc:") else address_of(worker.ip)
        self.server = _native.Server(self.host, secret)
        self.tasks: list[object] = []
        self.closed = threading.Event()


def hold(job: str, secret: _native.Secret, keys: pa.Table) -> Receipt:
    """Hands the running task's keys to this worker's server for `job`."""
    worker: Any = get_worker()
    with _lock:
        holding = _holdings.get((job, worker.address))
        if holding is None:
            holding = _holdings[job, worker.address] = _Holding(worker, secret)
            threading.Thread(target=_watch, args=(job, worker, holding), name="sonik-watch", daemon=True).start()
        holding.tasks.append(worker.get_current_task())
    return Receipt(holding.host, holding.server.port, holding.server.hold(keys), keys.num_rows)


def close(job: str, dask_worker: Any) -> None:
    with _lock:
        _close(job, dask_worker)


def _close(job: str, worker: Any) -> None:
    if holding := _holdings.pop((job, worker.address), None):
        holding.server.close()
        holding.closed.set()


def _watch(job: str, worker: Any, holding: _Holding) -> None:
    """Cleans up after a client that died, and after a task that was still running when its job ended."""
    while not holding.closed.wait(_WATCH_SECONDS):
        with _lock:
            if worker.status.name == "closed" or not any(task in worker.state.tasks for task in holding.tasks):
                _close(job, worker)
