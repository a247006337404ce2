"""Global ranks for a Spark DataFrame, without an exchange.

Two short Spark jobs run at once: one hands each partition's keys to a holder on its executor, and one moves the
finished ranks into Spark's own storage. The result zips the input with those blocks, so no port or process outlives
the call, and Spark drops the blocks when no plan needs them.
"""

import uuid
from collections.abc import Iterator
from functools import partial

import pyarrow as pa
from pyspark import TaskContext
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as sql

from sonik import _native, _spark_jvm
from sonik._holder import Holder, Place
from sonik._options import Names, Nan, Nulls, Options, names
from sonik._remote import Receipt, address_of, rank_held, read_ranks

__all__ = ["rank"]

_HELD = "partition int, hashes array<long>, receipt struct<host: string, port: int, ticket: string, rows: long>"
_RECEIPT = pa.struct({"host": pa.string(), "port": pa.int32(), "ticket": pa.string(), "rows": pa.int64()})
_CHANGED = (
    "sonik: a partition has changed since it was ranked, so its ranks no longer fit. "
    "Rank it again, after localCheckpoint() if it differs each time that it is computed"
)


def rank(
    frame: DataFrame,
    by: Names | None = None,
    *,
    method: str = "dense",
    pct: bool = False,
    partition_by: Names | None = None,
    nulls: Nulls = "keep",
    nan: Nan = "missing",
    top: int | None = None,
    name: str = "rank",
) -> DataFrame:
    """Returns `frame` with a column of ranks over all its partitions. Partitions and row order are kept.

    The ranks are computed now, from the key columns alone, and stay on the executors until the result is dropped.
    The other columns stay lazy. The keywords are those of `sonik.rank` for a table.
    """
    if not isinstance(frame, DataFrame):
        raise TypeError(f"sonik.spark.rank takes a Spark DataFrame, not a {type(frame).__name__}")
    _spark_jvm.check_supported(frame)
    options = Options(names("by", by), names("partition_by", partition_by), method, pct, nulls, nan, top, name)
    columns, positions = frame.columns, options.key_columns(frame.columns)
    is_case_blind = str(frame.sparkSession.conf.get("spark.sql.caseSensitive")).lower() == "false"
    if is_case_blind and name.lower() in map(str.lower, columns):
        raise ValueError(f"there is already a column that Spark takes for {name!r}. Name the new column with name=")

    # Plain names need no quoting, and cannot clash with each other or with those used here.
    plain = frame.toDF(*(f"c{position}" for position in range(len(columns))))
    if _spark_jvm.shuffles(plain):
        # A shuffle delivers rows in a new order each time, so it must run only once.
        plain = plain.localCheckpoint(eager=False)
    keys = [f"c{position}" for position in positions]
    ranks = _ranks(plain.select(*keys, _hash(keys)), [columns[position] for position in positions], options)

    is_unchanged = _hash(keys) == sql.col("hash")
    checked = sql.when(is_unchanged, sql.col("rank")).otherwise(sql.raise_error(_CHANGED))
    kept = (sql.col(field.name).alias(field.name, metadata=field.metadata) for field in plain.schema)
    result = _spark_jvm.side_by_side(plain, ranks, _CHANGED).select(*kept, checked.alias("rank"))
    if top is not None:
        result = result.where(sql.col("rank").isNotNull())
    return result.toDF(*columns, name)


def _hash(keys: list[str]) -> Column:
    # Spark's hash skips a null, so it would not notice a value that moved to another column.
    return sql.xxhash64(*keys, *(sql.isnull(key) for key in keys[1:]))


def _ranks(keys: DataFrame, labels: list[str], options: Options) -> DataFrame:
    """For each row of `keys`, in the same partition and place: its rank, and the hash that it came with."""
    bind, host = _spark_jvm.driver_hosts(keys.sparkSession)
    secret, rank_type = _native.Secret(), options.rank_type()
    lifeline = _native.Server(address_of(bind), secret)
    try:
        hand_over = partial(_hand_over, labels, uuid.uuid4().hex, secret, (host, lifeline.port))
        held = _spark_jvm.in_large_batches(keys).mapInArrow(hand_over, _HELD).localCheckpoint(eager=False)
        try:
            rows = held.where(sql.col("receipt").isNotNull()).select("partition", "receipt").collect()
            if rows:
                rank_held(options, secret, [Receipt(*receipt) for _, receipt in sorted(rows)])
            schema = f"hashes array<long>, ranks array<{'double' if rank_type == pa.float64() else 'long'}>"
            blocks = held.mapInArrow(partial(_take_back, secret, rank_type), schema).localCheckpoint()
        except ConnectionError as error:
            advice = "The driver must be able to reach every executor, on any TCP port. If one was lost, rank again"
            raise ConnectionError(f"{error}. {advice}") from None
        finally:
            _spark_jvm.drop_checkpoint(held)
    finally:
        lifeline.close()
    return blocks.select(sql.inline(sql.arrays_zip("hashes", "ranks")).alias("hash", "rank"))


def _hand_over(
    labels: list[str], job: str, secret: _native.Secret, driver: Place, batches: Iterator[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    """A row with the partition's receipt, then a row for the hashes of each batch. Spark stores few rows cheaply."""
    holder, context, filled = Holder.of(job, secret, driver), TaskContext.get(), list(filter(len, batches))
    if not filled or context is None:
        return
    receipt = holder.hold(batch.select(range(len(labels))).rename_columns(labels) for batch in filled)
    partition = pa.array([context.partitionId()], pa.int32())
    head = (pa.array([], pa.int64()), receipt._asdict())
    for hashes, given in [head, *((batch.column(len(labels)), None) for batch in filled)]:
        yield pa.record_batch({"partition": partition, "hashes": _row(hashes), "receipt": pa.array([given], _RECEIPT)})


def _take_back(
    secret: _native.Secret, rank_type: pa.DataType, batches: Iterator[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    """Puts the ranks beside the hashes that `_hand_over` gave."""
    ranks = pa.array([], rank_type)
    for batch in batches:
        for hashes, receipt in zip(batch["hashes"], batch["receipt"], strict=True):
            if receipt.is_valid:
                ranks = read_ranks(secret, Receipt(**receipt.as_py()), rank_type)
            else:
                yield pa.record_batch({"hashes": _row(hashes.values), "ranks": _row(ranks[: len(hashes)])})
                ranks = ranks[len(hashes) :]


def _row(values: pa.Array) -> pa.Array:
    return pa.ListArray.from_arrays([0, len(values)], values)
