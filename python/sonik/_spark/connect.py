"""Spark Connect: the client reaches no executor and no JVM.

So the coordinator is a process on an executor, which takes its orders from tasks. And rows meet their ranks in a UDF
that is given only each row's address and the hash of its key.
"""

import bisect
import contextlib
import itertools
import uuid
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as sql
from pyspark.sql.pandas.functions import pandas_udf

from sonik import _native
from sonik._remote import Rankers, log
from sonik._spark import coordinator, settings, tasks
from sonik._spark.call import Call
from sonik._spark.partitions import CHANGED, Feed, Ranks, spark_type

#: Long enough for a call's tasks to wait behind other jobs. It matters only if the client dies.
_PATIENCE_SECONDS = 30 * 60


class Connect:
    def __init__(self, frame: DataFrame) -> None:
        self._session = frame.sparkSession
        self.sort_key: Callable[[str], Column] | None = None
        if self._session.version.startswith("3.") or not hasattr(DataFrame, "scalar"):
            raise TypeError(
                "over Spark Connect, sonik.spark.rank needs Spark 4 on the client and on the server, "
                "since 3.5 cannot checkpoint there. On 3.5, use a classic session"
            )

    def physical_plan(self, frame: Any) -> str:
        # The public `explain` only prints this.
        return str(frame._explain_string())

    def for_holders(self, keys: DataFrame) -> Feed:
        # A task's number will not do: Spark gives all the rows of a local table the addresses of one partition.
        return Feed(keys.withColumn("address", sql.monotonically_increasing_id()))

    @contextlib.contextmanager
    def calling(self) -> Iterator[Call]:
        setting = partial(self._session.conf.get, default=None)
        host = settings.driver_host(setting)
        setup = coordinator.Setup(uuid.uuid4().hex, _native.Secret(), settings.budget(setting), host, _PATIENCE_SECONDS)
        [call] = tasks.run(self._session, coordinator.start, [setup])
        try:
            yield call
        finally:
            # A coordinator that cannot be told ends by itself, and must not hide the call's own outcome.
            with contextlib.suppress(Exception):
                tasks.run(self._session, coordinator.dismiss, [call])

    def coordinate(self, call: Call, job: Callable[[Rankers], Any], rankers: Rankers) -> Any:
        step = self._advance(call, 0, coordinator.Work(job, rankers.slots, rankers.memory_limit))
        turns = itertools.count(1)
        while step.ranges:
            step = self._advance(call, next(turns), rankers.run(step.ranges))
        if isinstance(step.outcome, Exception):
            raise step.outcome
        return step.outcome

    def attach(
        self, frame: DataFrame, row_hash: Column, ranks: Ranks, rank_type: pa.DataType, anchors: DataFrame
    ) -> DataFrame:
        def look_up(batches: Iterator[tuple[pd.Series, pd.Series]]) -> Iterator[pd.Series]:
            return _look_up(ranks, batches)

        udf: Any = pandas_udf(look_up, spark_type(rank_type))  # type: ignore[call-overload]
        # Otherwise a filter on the rank would run the UDF a second time.
        rank = udf.asNondeterministic()("address", row_hash)
        ranked = frame.withColumn("address", sql.monotonically_increasing_id()).withColumn("rank", rank)
        # The UDF cannot miss rows that have vanished, since Spark may rightly stop early.
        is_complete = frame.agg(sql.count("*")).scalar() == sum(ranks.rows.values())
        checked = sql.when(is_complete, sql.col("rank")).otherwise(sql.raise_error(CHANGED))
        return ranked.select(*frame.columns, checked.alias("rank"))

    def without_holders(self, ranked: DataFrame) -> DataFrame:
        # No UDF can read Spark's own storage, so the ranks cannot be kept there without their rows.
        return ranked.localCheckpoint()

    def _advance(self, call: Call, turn: int, given: coordinator.Work | Sequence[bytes]) -> coordinator.Step:
        [step] = tasks.run(self._session, partial(coordinator.advance, call, turn), [given])
        for record in step.logged:
            if log.isEnabledFor(record.levelno):
                log.handle(record)
        return step


def _look_up(ranks: Ranks, batches: Iterator[tuple[pd.Series, pd.Series]]) -> Iterator[pd.Series]:
    finder = _Finder(ranks)
    with ranks.attended():
        for addresses, hashes in batches:
            found = finder.find(addresses.to_numpy())
            if not np.array_equal(found["hash"].to_numpy(), hashes.to_numpy()):
                raise RuntimeError(CHANGED)
            yield pd.Series(pd.arrays.ArrowExtensionArray(found["rank"].combine_chunks()))


class _Finder:
    """Finds rows by their addresses, which rise. It keeps one partition's ranks at a time."""

    def __init__(self, ranks: Ranks) -> None:
        self._ranks = ranks
        self._rows = ranks.rows
        self._partitions = sorted(self._rows)
        self._loaded: dict[int, pa.Table] = {}

    def find(self, addresses: np.ndarray) -> pa.Table:
        pieces = []
        while len(addresses):
            partition = self._partition_of(int(addresses[0]))
            inside = np.searchsorted(addresses, partition + self._rows[partition])
            if partition not in self._loaded:
                self._loaded = {partition: self._ranks.read(partition).combine_chunks()}
            pieces.append(self._loaded[partition].take(addresses[:inside] - partition))
            addresses = addresses[inside:]
        return pa.concat_tables(pieces)

    def _partition_of(self, address: int) -> int:
        index = bisect.bisect_right(self._partitions, address) - 1
        if index < 0 or address >= self._partitions[index] + self._rows[self._partitions[index]]:
            raise RuntimeError(CHANGED)
        return self._partitions[index]
