"""`sonik.spark.rank` beside Spark's own ways to rank."""

import itertools
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import sonik
from pyspark.sql import Column, DataFrame, SparkSession, Window
from pyspark.sql import functions as sql
from race import COPY, Figures, Results, Route, Table, Traffic, at_scale, expect, narrow_and_wide, with_ratios

#: The recipe's buckets: several for each core, so that none is left idle.
BUCKETS = 8
QUANTILES = [0.01, 0.25, 0.5, 0.75, 0.99, 0.999]


def measure(rows: int, scratch: Path) -> Results:
    with running(scratch) as spark:
        yield from narrow_and_wide("spark", routes(spark, Traffic()), rows, scratch)


def measure_at_scale(rows: int, scratch: Path) -> Results:
    traffic = Traffic()
    with running(scratch) as spark:
        yield from at_scale("spark", routes(spark, traffic)["sonik"], traffic, rows, scratch)


def measure_quantiles(rows: int, scratch: Path) -> Results:
    with running(scratch) as spark:
        race_quantiles(spark, Table(scratch / "warm", rows // 10, 0).folder)
        yield "spark, six quantiles", race_quantiles(spark, Table(scratch / "scores", rows, 0).folder)


def race_quantiles(spark: SparkSession, source: Path) -> Figures:
    """One turn each. `approxQuantile` is not exact, so it gets the error of its worst answer, in rows."""
    frame = spark.read.parquet(str(source))
    contenders = {
        "percentile": lambda: frame.select(sql.percentile("score", QUANTILES)).head()[0],
        "approxQuantile": lambda: frame.approxQuantile("score", QUANTILES, relativeError=0.0001),
        "sonik": lambda: sonik.spark.quantile(frame, "score", QUANTILES)["score"].tolist(),
    }
    answers, seconds = {}, {}
    for name, contender in contenders.items():
        started = time.perf_counter()
        answers[name] = contender()
        seconds[name] = time.perf_counter() - started

    scores = np.sort(pq.read_table(source, columns=["score"])["score"].to_numpy())
    exact = np.quantile(scores, QUANTILES)
    for name in ("percentile", "sonik"):
        # NumPy rounds a quantile's position, and sonik does not. Two scores differ by 1e-8 or more.
        expect(np.allclose(answers[name], exact, rtol=0, atol=1e-12), f"{name} gave different quantiles")
    rows_off = np.abs(np.searchsorted(scores, answers["approxQuantile"]) - np.searchsorted(scores, exact))
    return with_ratios(seconds) | {"approxQuantile rows off": float(rows_off.max())}


@contextmanager
def running(scratch: Path) -> Iterator[SparkSession]:
    os.environ |= {"SPARK_LOCAL_IP": "127.0.0.1", "PYSPARK_PYTHON": sys.executable}
    settings = {
        "spark.master": "local[2]",
        "spark.driver.memory": "6g",
        "spark.local.dir": str(scratch),
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
    }
    with SparkSession.builder.config(map=settings).getOrCreate() as spark:
        spark.sparkContext.setLogLevel("ERROR")
        yield spark


def routes(spark: SparkSession, traffic: Traffic) -> dict[str, Route]:
    def peer(rank: Callable[[DataFrame], DataFrame]) -> Route:
        def route(source: Path, out: Path) -> int:
            before = shuffled_bytes(spark)
            rank(spark.read.parquet(str(source))).write.parquet(str(out))
            return shuffled_bytes(spark) - before

        return route

    def ours(source: Path, out: Path) -> int:
        sonik.spark.rank(spark.read.parquet(str(source)), by="score", method="min").write.parquet(str(out))
        return traffic.latest

    return {
        "window": peer(by_one_window),
        "recipe": peer(by_buckets),
        COPY: peer(lambda frame: frame.withColumn("rank", sql.col("id") + 1)),
        # Spark ends its Python workers once they have been idle for a minute, as they are during the peers' turns.
        "sonik after a pause": ours,
        "sonik": ours,
    }


def shuffled_bytes(spark: SparkSession) -> int:
    context = spark.sparkContext._jsc.sc()
    context.listenerBus().waitUntilEmpty()
    return int(context.statusStore().executorSummary("driver").totalShuffleWrite())


def by_one_window(frame: DataFrame) -> DataFrame:
    return frame.withColumn("rank", sql.rank().over(Window.orderBy("score")))


def by_buckets(frame: DataFrame) -> DataFrame:
    """What experts do: cuts from `approxQuantile`, a window for each bucket, and offsets from the buckets' counts."""
    cuts = frame.approxQuantile("score", [index / BUCKETS for index in range(1, BUCKETS)], relativeError=0.01)
    bucketed = frame.withColumn("bucket", bucket_of(sql.col("score"), cuts))
    counts = dict(bucketed.groupBy("bucket").count().collect())
    offsets = itertools.accumulate((counts.get(bucket, 0) for bucket in range(BUCKETS)), initial=0)
    offset = sql.lit(list(offsets))[sql.col("bucket")]
    within = sql.rank().over(Window.partitionBy("bucket").orderBy("score"))
    return bucketed.withColumn("rank", within + offset).drop("bucket")


def bucket_of(score: Column, cuts: list[float]) -> Column:
    return sum(((score >= cut).cast("int") for cut in cuts), start=sql.lit(0))
