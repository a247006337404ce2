"""The tasks that take a partition's keys to a holder, and bring back its ranks.

A row's *address* is Spark's `monotonically_increasing_id`: its partition's number, then its place there. A partition is
known by the address of its first row.
"""

import itertools
import math
import pickle
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Protocol

import pyarrow as pa
from pyspark import TaskContext
from pyspark.sql import DataFrame, SparkSession

from sonik._checkpoint import Checkpoint
from sonik._remote import Rankers
from sonik._spark import holding, tasks
from sonik._spark.call import Call
from sonik._spark.holding import Held
from sonik._spark.settings import RANGE_BYTES

#: An address has this many bits for the row's place in its partition.
PLACE_BITS = 33

#: To start and end a Python task takes about half as long as to rank a range.
_MOST_RANGES_PER_TASK = 4
#: One task's range is ranked while the other's planes are on their way.
_FEWEST_TASKS_PER_HOLDER = 2

CHANGED = (
    "sonik: a partition has changed since it was ranked, so its ranks no longer fit. "
    "Rank it again, after localCheckpoint() if it differs each time that it is computed"
)


Batches = Iterator[pa.RecordBatch]


class Feed(NamedTuple):
    """Keys on their way to the holders."""

    frame: DataFrame
    #: Turns a partition of `frame` into a column for each key, and then perhaps `hash` and `address`.
    unpack: Callable[[Batches], Batches] = iter


class Ranks(Protocol):
    """Where tasks find the ranks."""

    @property
    def rows(self) -> dict[int, int]:
        """The rows of each partition that has any, by its address."""

    def attended(self) -> AbstractContextManager[object]:
        """A task stays inside this for as long as it may read."""

    def read(self, partition: int) -> pa.Table:
        """The `hash` and the `rank` of each of its rows."""


@dataclass(frozen=True)
class InHolders:
    call: Call
    held: dict[int, Held]
    rank_type: pa.DataType

    @property
    def rows(self) -> dict[int, int]:
        return {partition: held.receipt.rows for partition, held in self.held.items()}

    def attended(self) -> AbstractContextManager[object]:
        return self.call.attended()

    def read(self, partition: int) -> pa.Table:
        with tasks.reporting():
            return holding.take_back(self.call, self.held[partition], self.rank_type)


@dataclass(frozen=True)
class InCheckpoint:
    checkpoint: Checkpoint
    rows: dict[int, int]

    def attended(self) -> AbstractContextManager[object]:
        return nullcontext()

    def read(self, partition: int) -> pa.Table:
        return self.checkpoint.read(partition)


def hand_over(call: Call, keys: Feed, labels: list[str]) -> tuple[DataFrame, dict[int, Held]]:
    """Gives each partition of `keys` to a holder. It has a key for each of the `labels`.

    Returns a frame with the same partitions, in which each that was held has one row with its address as `partition`;
    and where those are held, in order. While that frame lives, dynamic allocation spares the holders' executors, and
    tasks that read it run beside their holder.
    """
    receipts = keys.frame.mapInArrow(partial(_hand_over, call, labels, keys.unpack), "partition long, held binary")
    receipts = receipts.localCheckpoint(eager=False)
    # Two attempts of a task may both have stored a receipt. Only those that are collected here count.
    held = {row.partition: pickle.loads(row.held) for row in sorted(receipts.collect())}
    return receipts.select("partition"), held


def rankers(session: SparkSession, call: Call, held: dict[int, Held]) -> Rankers:
    """Spark's tasks as rankers. A holder uses all its executor's cores for a range, so it counts as one."""
    holders = len({partition.holder for partition in held.values()})
    return Rankers(holders, RANGE_BYTES, partial(_rank_ranges, session, call, holders))


def save(ranks: InHolders, anchors: DataFrame, checkpoint: Checkpoint) -> InCheckpoint:
    """Has the executors write the ranks. `anchors` is the frame from `hand_over`."""
    anchors.mapInArrow(partial(_save, ranks, checkpoint), "partition long").collect()
    return InCheckpoint(checkpoint, ranks.rows)


def spark_type(rank_type: pa.DataType) -> str:
    return "double" if rank_type == pa.float64() else "long"


def _rank_ranges(session: SparkSession, call: Call, holders: int, ranges: list[bytes]) -> list[bytes]:
    size = min(math.ceil(len(ranges) / (holders * _FEWEST_TASKS_PER_HOLDER)), _MOST_RANGES_PER_TASK)
    shares = [ranges[start : start + size] for start in range(0, len(ranges), size)]
    summaries = tasks.run(session, partial(holding.rank_ranges, call), shares)
    return list(itertools.chain.from_iterable(summaries))


def _hand_over(call: Call, labels: list[str], unpack: Callable[[Batches], Batches], batches: Batches) -> Batches:
    with tasks.reporting(), call.attended():
        filled = filter(len, unpack(batches))
        first = next(filled, None)
        if first is None:
            return
        held = holding.hold(call, labels, itertools.chain([first], filled))
    yield pa.record_batch({"partition": [_address(first)], "held": [pickle.dumps(held)]})


def _address(first: pa.RecordBatch) -> int:
    if "address" in first.schema.names:
        return int(first["address"][0].as_py())
    context = TaskContext.get()
    assert context is not None
    return context.partitionId() << PLACE_BITS


def _save(ranks: InHolders, checkpoint: Checkpoint, batches: Batches) -> Batches:
    with ranks.attended():
        for batch in batches:
            for partition in batch["partition"].to_pylist():
                checkpoint.write(partition, ranks.read(partition))
            yield batch
