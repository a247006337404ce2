"""What differs between a classic session and Spark Connect."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, Protocol

import pyarrow as pa
from pyspark.sql import Column, DataFrame

from sonik._remote import Rankers
from sonik._spark.call import Call
from sonik._spark.classic import Classic
from sonik._spark.connect import Connect
from sonik._spark.keys import SortKey
from sonik._spark.partitions import Feed, Ranks


class Session(Protocol):
    #: Absent where collations cannot be followed.
    sort_key: SortKey | None

    def physical_plan(self, frame: DataFrame) -> str: ...

    def for_holders(self, keys: DataFrame) -> Feed:
        """`keys` as `partitions.hand_over` takes them."""

    def calling(self) -> AbstractContextManager[Call]:
        """Starts a call. All its processes end when this is left."""

    def coordinate(self, call: Call, job: Callable[[Rankers], Any], rankers: Rankers) -> Any:
        """What `job` returns, run where it can reach the holders."""

    def attach(
        self, frame: DataFrame, row_hash: Column, ranks: Ranks, rank_type: pa.DataType, anchors: DataFrame
    ) -> DataFrame:
        """`frame` with the column `rank`, which fails for a row that has changed."""

    def without_holders(self, ranked: DataFrame) -> DataFrame:
        """What `attach` made of ranks in holders, in a form that outlasts them."""


def session_of(frame: DataFrame) -> Session:
    is_connect = type(frame).__module__.startswith("pyspark.sql.connect.")
    if not is_connect and not isinstance(frame, DataFrame):
        raise TypeError(f"sonik.spark takes a Spark DataFrame, not a {type(frame).__name__}")
    if frame.isStreaming:
        raise ValueError("a stream has no global ranks. Rank each batch, in foreachBatch")
    return Connect(frame) if is_connect else Classic(frame)
