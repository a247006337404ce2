"""A classic session: the driver is the coordinator, and the result zips the input with blocks of ranks."""

import uuid
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as sql

from sonik import _native
from sonik._remote import Rankers, address_of
from sonik._spark import dump, jvm, settings, tasks
from sonik._spark.call import Call
from sonik._spark.partitions import CHANGED, PLACE_BITS, Feed, InCheckpoint, Ranks, spark_type

#: Spark stores a few long rows cheaply. Much longer ones would each take whole regions of the JVM's heap.
_BLOCK_ROWS = 8192
_BLOCKS_PER_BATCH = 32
#: As FillRanks.java knows it.
_NO_RANK = -1


class Classic:
    def __init__(self, frame: DataFrame) -> None:
        self._session = frame.sparkSession
        self.sort_key: Callable[[str], Column] | None = partial(jvm.collation_key, self._session)

    def physical_plan(self, frame: DataFrame) -> str:
        return jvm.physical_plan(frame)

    def for_holders(self, keys: DataFrame) -> Feed:
        return dump.feed(keys) if dump.serves(keys) else Feed(keys)

    @contextmanager
    def calling(self) -> Iterator[Call]:
        setting = self._session.sparkContext.getConf().get
        secret = _native.Secret()
        with closing(_native.Server(address_of(settings.driver_bind_host(setting)), secret)) as lifeline:
            place = (settings.driver_host(setting), lifeline.port)
            yield Call(uuid.uuid4().hex, secret, settings.budget(setting), place)

    def coordinate(self, call: Call, job: Callable[[Rankers], Any], rankers: Rankers) -> Any:
        return job(rankers)

    def attach(
        self, frame: DataFrame, row_hash: Column, ranks: Ranks, rank_type: pa.DataType, anchors: DataFrame
    ) -> DataFrame:
        partitions = jvm.count_partitions(frame)
        if jvm.count_partitions(anchors) != partitions:
            raise RuntimeError(CHANGED)
        if partitions == 0:
            return frame.withColumn("rank", sql.lit(None).cast(spark_type(rank_type)))
        schema = "hashes binary, ranks binary"
        if isinstance(ranks, InCheckpoint):
            addresses = tasks.numbered(self._session, partitions).select(sql.shiftleft("id", PLACE_BITS))
            blocks = addresses.mapInArrow(partial(_blocks, ranks), schema)
        else:
            blocks = anchors.mapInArrow(partial(_blocks, ranks), schema).localCheckpoint()
        blanks = {"hash": sql.lit(None).cast("long"), "rank": sql.lit(None).cast(spark_type(rank_type))}
        filled = jvm.zip_partitions("FillRanks.java", frame.withColumns(blanks), blocks, CHANGED)
        checked = sql.when(row_hash == sql.col("hash"), sql.col("rank")).otherwise(sql.raise_error(CHANGED))
        return filled.select(*frame.columns, checked.alias("rank"))

    def without_holders(self, ranked: DataFrame) -> DataFrame:
        return ranked


def _blocks(ranks: Ranks, batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """The hashes and the ranks of the partitions with these addresses, in the blocks that FillRanks.java reads."""
    filled = ranks.rows
    for batch in batches:
        for partition in batch.column(0).to_pylist():
            if partition in filled:
                yield from map(_to_blocks, ranks.read(partition).to_batches(_BLOCKS_PER_BATCH * _BLOCK_ROWS))


def _to_blocks(rows: pa.RecordBatch) -> pa.RecordBatch:
    ranks = rows["rank"].view(pa.int64()).fill_null(_NO_RANK)
    return pa.record_batch({"hashes": _in_blocks(rows["hash"]), "ranks": _in_blocks(ranks)})


def _in_blocks(words: pa.Array) -> pa.Array:
    data = pa.py_buffer(words.to_numpy())
    offsets = np.array([*range(0, data.size, _BLOCK_ROWS * words.type.byte_width), data.size], np.int32)
    return pa.Array.from_buffers(pa.binary(), len(offsets) - 1, [None, pa.py_buffer(offsets), data])
