"""Global ranks and exact quantiles for a Spark DataFrame, without an exchange.

Tasks hand each partition's keys to a holder on their executor. The holders' planes are ranked, and the ranks move into
Spark's own storage or a checkpoint, so that no port or process outlives the call. Other columns never leave the JVM.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from os import PathLike
from typing import cast

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as sql

from sonik import _native
from sonik._checkpoint import Checkpoint
from sonik._options import Names, Nan, Nulls, Options, Q, Quantiles, Top, names
from sonik._order import Order
from sonik._quantiles import to_frame, with_types
from sonik._remote import Receipt, quantile_held, rank_held
from sonik._spark import partitions, tasks
from sonik._spark.holding import Held
from sonik._spark.keys import Keys
from sonik._spark.session import Session, session_of

__all__ = ["quantile", "rank"]

# The last two steps shuffle without showing an Exchange.
_SHUFFLE = re.compile(r"^[\W\d]*(Exchange|CollectLimit|TakeOrderedAndProject)\b", re.MULTILINE)


def rank(
    frame: DataFrame,
    by: Names | None = None,
    *,
    method: str = "dense",
    pct: bool = False,
    partition_by: Names | None = None,
    nulls: Nulls = "keep",
    nan: Nan = "missing",
    natural: Names | None = None,
    collate: str | None = None,
    seed: int | None = None,
    top: Top | None = None,
    weight: str | None = None,
    name: str = "rank",
    checkpoint: str | PathLike[str] | None = None,
) -> DataFrame:
    """Returns `frame` with a column of ranks over all its partitions. Partitions and row order are kept.

    The ranks are computed now, from the key columns alone, and stay on the executors until the result is dropped.
    With `checkpoint`, a folder that all executors share, they are kept there and outlast any executor.
    The other keywords are those of `sonik.rank` for a table.
    """
    session = session_of(frame)
    order = Order.for_table(method, natural, collate, seed)
    groups = names("partition_by", partition_by)
    options = Options(names("by", by), groups, method, pct, nulls, nan, top, name, weight, order=order)
    durable = None if checkpoint is None else Checkpoint.inside(checkpoint)
    keys = Keys(frame, options)
    _check_name_is_free(frame, name)
    reads_text = bool(order.natural or order.collate)
    key_columns = keys.as_values() if reads_text else keys.as_order(session.sort_key)
    row_hash = keys.row_hash()
    rank_type = options.rank_type()
    plain = _repeatable(session, keys.plain, is_durable=durable is not None)

    with _clear_failures(durable), session.calling() as call:
        for_holders = session.for_holders(plain.select(*key_columns, row_hash.alias("hash")))
        anchors, held = partitions.hand_over(call, for_holders, keys.labels)
        if held:
            job = partial(rank_held, options, call.secret, _receipts(held))
            session.coordinate(call, job, partitions.rankers(frame.sparkSession, call, held))
        in_holders = partitions.InHolders(call, held, rank_type)
        ranks: partitions.Ranks = in_holders if durable is None else partitions.save(in_holders, anchors, durable)
        result = session.attach(plain, row_hash, ranks, rank_type, anchors)
        if top is not None:
            result = result.where(sql.col("rank").isNotNull())
        if durable is None:
            result = session.without_holders(result)
    return result.toDF(*frame.columns, name)


def quantile(
    frame: DataFrame,
    by: Names | None = None,
    q: Q | None = None,
    *,
    tiles: int | None = None,
    interpolation: str | None = None,
    partition_by: Names | None = None,
    weight: str | None = None,
    nan: Nan = "missing",
    natural: Names | None = None,
    collate: str | None = None,
) -> pd.DataFrame:
    """Exact quantiles of one column over all of `frame`, computed now. The column stays on the executors.

    The keywords and the result are those of `sonik.quantile` for a pandas DataFrame. Instants come back in UTC.
    """
    session = session_of(frame)
    quantiles = Quantiles.checked(q, tiles, interpolation)
    order = Order.for_table(None, natural, collate, None)
    options = Options.for_quantiles(names("by", by), names("partition_by", partition_by), weight, nan, quantiles, order)
    keys = Keys(frame, options)
    key_columns = keys.as_values()
    schema = keys.arrow_schema()
    # Asking it of no rows finds a wrong question before the table is read.
    texts = _native.quantile_here(options, [schema.empty_table()])

    with _clear_failures(checkpoint=None), session.calling() as call:
        for_holders = session.for_holders(keys.plain.select(key_columns))
        _anchors, held = partitions.hand_over(call, for_holders, keys.labels)
        if held:
            job = partial(quantile_held, options, call.secret, _receipts(held))
            texts = session.coordinate(call, job, partitions.rankers(frame.sparkSession, call, held))
    return cast("pd.DataFrame", to_frame(with_types(texts, schema)))


def _receipts(held: dict[int, Held]) -> list[Receipt]:
    return [partition.receipt for partition in held.values()]


def _check_name_is_free(frame: DataFrame, name: str) -> None:
    is_case_blind = str(frame.sparkSession.conf.get("spark.sql.caseSensitive")).lower() == "false"
    if is_case_blind and name.lower() in map(str.lower, frame.columns):
        raise ValueError(f"there is already a column that Spark takes for {name!r}. Name the new column with name=")


def _repeatable(session: Session, frame: DataFrame, *, is_durable: bool) -> DataFrame:
    """A shuffle delivers rows in a new order each time, so it must run only once."""
    if not _SHUFFLE.search(session.physical_plan(frame)):
        return frame
    if not is_durable:
        return frame.localCheckpoint()
    try:
        return frame.checkpoint()
    except Exception as error:
        if "Checkpoint directory has not been set" not in str(error):
            raise
        raise ValueError(
            "this input has a shuffle, so after the loss of an executor its rows would no longer fit the checkpoint. "
            "Give Spark a checkpoint directory of its own to keep them in, or write the input out and rank that"
        ) from None


@contextmanager
def _clear_failures(checkpoint: Checkpoint | None) -> Iterator[None]:
    """A call that fails raises one of sonik's usual errors, and leaves no checkpoint."""
    try:
        with tasks.translating():
            yield
    except BaseException as error:
        if checkpoint is not None:
            checkpoint.discard()
        if not isinstance(error, ConnectionError):
            raise
        advice = "The driver and the executors must reach each other, on any TCP port. If one was lost, rank again"
        raise ConnectionError(f"{error}. {advice}") from None
