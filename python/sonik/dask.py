"""Global ranks for a Dask DataFrame, without a shuffle."""

import hashlib
import uuid
from collections.abc import Sequence
from typing import Any

import dask
import dask.dataframe as dd
import distributed
import pandas as pd
import pyarrow as pa
from dask.task_spec import Alias, DataNode, Task, TaskRef

from sonik import _dask_worker, _native
from sonik._arrays import pandas_keys, with_ranks
from sonik._options import Names, Nan, Nulls, Options, names
from sonik._remote import Receipt, log, rank_held, read_ranks

__all__ = ["rank"]

_ATTEMPTS = 3


def rank(
    frame: dd.DataFrame,
    by: Names | None = None,
    *,
    method: str = "dense",
    pct: bool = False,
    partition_by: Names | None = None,
    nulls: Nulls = "keep",
    nan: Nan = "missing",
    top: int | None = None,
    name: str = "rank",
) -> dd.DataFrame:
    """Returns `frame` with a column of ranks over all its partitions. Partitions, row order and index are kept.

    The ranks are computed now, from the key columns alone, and stay on the workers until the result is dropped.
    The other columns stay lazy. The keywords are those of `sonik.rank` for a table.
    """
    if not isinstance(frame, dd.DataFrame):
        hint = ". Use to_frame()" if isinstance(frame, dd.Series) else ""
        raise TypeError(f"sonik.dask.rank takes a Dask DataFrame, not a {type(frame).__name__}{hint}")
    options = Options(names("by", by), names("partition_by", partition_by), method, pct, nulls, nan, top, name)
    labels = [frame.columns[position] for position in options.key_columns(frame.columns)]

    whole, keys = _frozen(frame), _frozen(frame[labels])
    if _shuffles(frame):
        # A shuffle delivers rows in a new order each time, so it must run only once.
        whole = whole.persist()
    if _shuffles(frame) or keys.npartitions != whole.npartitions:
        keys = _frozen(whole[labels])

    client = getattr(dask.base.get_scheduler(collections=[frame]), "__self__", None)
    is_distributed = isinstance(client, distributed.Client)
    fingerprints, ranks = _rank_on_cluster(client, keys, options) if is_distributed else _rank_here(keys, options)

    arguments = [(TaskRef(own.key), fingerprints[index], index, options) for index, own in enumerate(ranks)]
    graph, outputs = _map(whole, "sonik-rank", _attach, arguments)
    # A future inside a task would live on in the message logs of a scheduler in this process, and pin its ranks.
    graph |= {own.key: own for own in ranks}
    meta = with_ranks(frame._meta, pa.chunked_array([], options.rank_type()), name, only_ranked=False)
    result: dd.DataFrame = dd.from_graph(graph, meta, whole.divisions, outputs, "ranked")
    return result


def _frozen(frame: dd.DataFrame) -> Any:
    """`frame` as a plain graph. Dask's optimiser would merge partitions, by how many columns are read."""
    plan = frame.expr.simplify().lower_completely().fuse()
    return dd.from_graph(plan.__dask_graph__(), frame._meta, plan.divisions, plan.__dask_keys__(), "partition")


def _shuffles(frame: dd.DataFrame) -> bool:
    steps = (type(step).__name__ for step in frame.expr.simplify().lower_completely().walk())
    return any("Shuffle" in step or "Join" in step for step in steps)


def _map(frame: Any, label: str, function: Any, arguments: Sequence[tuple[Any, ...]]) -> tuple[Any, list[Any]]:
    """A graph that calls `function` with each partition and its own arguments, and the keys of those calls."""
    graph, name = dict(frame.__dask_graph__()), f"{label}-{uuid.uuid4().hex}"
    for index, (partition, own) in enumerate(zip(frame.__dask_keys__(), arguments, strict=True)):
        graph[name, index] = Task((name, index), function, _inlined(graph, partition), *own)
    return graph, [(name, index) for index in range(len(arguments))]


def _inlined(graph: Any, key: Any) -> Any:
    """The work that makes a partition. As a task of its own, it could run on one worker and be sent to another."""
    node = graph[key]
    if isinstance(node, Alias) and node.target != key:
        return _inlined(graph, node.target)
    return node if isinstance(node, Task) else TaskRef(key)


def _rank_here(keys: Any, options: Options) -> tuple[Sequence[bytes], Sequence[Any]]:
    get = dask.base.get_scheduler(collections=[keys])
    tables, fingerprints = zip(*get(*_map(keys, "sonik-keys", _read, [()] * keys.npartitions)), strict=True)
    name = f"sonik-ranks-{uuid.uuid4().hex}"
    return fingerprints, [DataNode((name, index), ranks) for index, ranks in enumerate(options.rank(tables))]


def _rank_on_cluster(client: Any, keys: Any, options: Options) -> tuple[Sequence[bytes], Sequence[Any]]:
    for _ in range(_ATTEMPTS - 1):
        try:
            return _attempt(client, keys, options)
        except ConnectionError as error:
            log.warning("ranking again, since a worker was lost: %s", str(error))
    try:
        return _attempt(client, keys, options)
    except ConnectionError as error:
        advice = "This process and the workers must be able to reach every worker, on any TCP port"
        raise ConnectionError(f"{error}, on the last of {_ATTEMPTS} attempts. {advice}") from None


def _attempt(client: Any, keys: Any, options: Options) -> tuple[Sequence[bytes], Sequence[Any]]:
    job, secret, rank_type = uuid.uuid4().hex, _native.Secret(), options.rank_type()
    held = client.get(*_map(keys, "sonik-keys", _hold, [(job, secret)] * keys.npartitions), sync=False)
    ranks: list[Any] = []
    try:
        receipts, fingerprints = zip(*client.gather(held), strict=True)
        rank_held(options, secret, receipts)
        # These may run anywhere. If they named a worker, Dask would wait for it for ever once all workers were lost.
        for index, receipt in enumerate(receipts):
            ranks.append(client.submit(_collect, secret, receipt, rank_type, index, key=(f"sonik-ranks-{job}", index)))
        for future in distributed.wait(ranks).done:
            if future.status != "finished":
                future.result()
    except BaseException:
        client.cancel(ranks)
        raise
    finally:
        client.cancel(held)
        client.run(_dask_worker.close, job, on_error="ignore")
    return fingerprints, ranks


def _read(keys: pd.DataFrame) -> tuple[pa.Table, bytes]:
    return pandas_keys(keys, range(keys.shape[1])), _fingerprint(keys)


def _hold(keys: pd.DataFrame, job: str, secret: _native.Secret) -> tuple[Receipt, bytes]:
    table, fingerprint = _read(keys)
    return _dask_worker.hold(job, secret, table), fingerprint


def _collect(secret: _native.Secret, receipt: Receipt, rank_type: pa.DataType, index: int) -> pa.ChunkedArray:
    try:
        return pa.chunked_array([read_ranks(secret, receipt, rank_type)])
    except ConnectionError as error:
        message = f"the ranks of partition {index} were lost with a worker. Call sonik.dask.rank again"
        raise ConnectionError(message) from error


def _attach(
    partition: pd.DataFrame, ranks: pa.ChunkedArray, fingerprint: bytes, index: int, options: Options
) -> pd.DataFrame:
    if _fingerprint(partition.iloc[:, options.key_columns(partition.columns)]) != fingerprint:
        raise RuntimeError(
            f"partition {index} has changed since it was ranked, so its ranks no longer fit. "
            "Rank it again, after persist() if it differs each time that it is computed"
        )
    ranked: pd.DataFrame = with_ranks(partition, ranks, options.name, only_ranked=options.top is not None)
    return ranked


def _fingerprint(keys: pd.DataFrame) -> bytes:
    return hashlib.sha256(pd.util.hash_pandas_object(keys, index=False, categorize=False).to_numpy().data).digest()
