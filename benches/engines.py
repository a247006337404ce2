"""Runs sonik's Python package beside Polars, SciPy, Dask and Spark, checks every answer, and prints ratios.

`benches/run engines` installs what it needs and runs it. docs/performance.md has the figures.
"""

import argparse
import json
import logging
import os
import shutil
import statistics
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import sonik
from distributed import Client
from pyspark.sql import SparkSession, Window
from pyspark.sql import functions as sql
from scipy.stats import rankdata

Figures = dict[str, float]
Results = Iterator[tuple[str, Figures]]
#: Ranks the Parquet files of one folder into another. Returns the bytes that it shuffled, or sent as planes and ranks.
Route = Callable[[Path, Path], int]

SHARDS = 8
#: A wide row has this many more columns: integers, floats and text in turn.
PAYLOAD_COLUMNS = 9


def in_memory(rows: int) -> Results:
    """`method="average"`, which all three have. The figure is the median of three turns."""
    random = np.random.default_rng(1)
    for kind, values in {"f64": random.standard_normal(rows), "i64": random.integers(-(2**63), 2**63, rows)}.items():
        contenders: dict[str, Callable[[], Any]] = {
            "scipy": partial(rankdata, values),
            "polars": partial(pl.Series(values).rank, "average"),
            "sonik": partial(sonik.rank, values, method="average"),
        }
        answer, seconds = rankdata(values), dict[str, list[float]]()
        for _ in range(3):
            for name, contender in contenders.items():
                started = time.perf_counter()
                ranks = contender()
                seconds.setdefault(name, []).append(time.perf_counter() - started)
                expect(np.array_equal(ranks, answer), f"{name} gave different ranks")
        yield f"in memory, {kind}", with_ratios({name: statistics.median(own) for name, own in seconds.items()})


class Table:
    """Parquet shards of `id`, a normal `score` with a few ties, and any payload, with each id's `min` rank."""

    def __init__(self, folder: Path, rows: int, payload_columns: int) -> None:
        random = np.random.default_rng(2)
        scores = random.standard_normal(rows).round(8)
        self.folder, self.ranks = folder, pl.Series(scores).rank("min").to_numpy()
        folder.mkdir()
        for shard, ids in enumerate(np.array_split(np.arange(rows), SHARDS)):
            columns = {"id": pa.array(ids), "score": pa.array(scores[ids])}
            for index in range(payload_columns):
                kind = (pa.int64(), pa.float64(), pa.string())[index % 3]
                columns[f"payload_{index}"] = pa.array(random.integers(0, 10**12, len(ids))).cast(kind)
            pq.write_table(pa.table(columns), folder / f"part-{shard}.parquet", row_group_size=250_000)
        self.columns = {*columns, "rank"}

    def race(self, routes: dict[str, Route], turns: int) -> Figures:
        """Each route's median seconds and its bytes. The routes take turns, so that noise hits all alike."""
        out, seconds, moved = self.folder.with_name("out"), dict[str, list[float]](), {}
        for _ in range(turns):
            for name, route in routes.items():
                started = time.perf_counter()
                moved[f"{name} bytes moved"] = route(self.folder, out)
                seconds.setdefault(name, []).append(time.perf_counter() - started)
                self.check(name, pl.scan_parquet(out / "*.parquet"))
                shutil.rmtree(out)
        return with_ratios({name: statistics.median(own) for name, own in seconds.items()}) | moved

    def check(self, route: str, result: pl.LazyFrame) -> None:
        expect(set(result.collect_schema()) == self.columns, f"{route} wrote other columns")
        written, ranks = result.select("id", "rank").collect(), np.zeros_like(self.ranks)
        ranks[written["id"].to_numpy()] = written["rank"].to_numpy()
        expect(len(written) == len(ranks) and np.array_equal(ranks, self.ranks), f"{route} gave different ranks")


class Traffic(logging.Handler):
    """Reads the bytes of planes and ranks off the line that sonik logs for each job."""

    latest = 0

    def emit(self, record: logging.LogRecord) -> None:
        if isinstance(record.args, dict):
            self.latest = record.args["bytes_from_workers"] + record.args["bytes_to_workers"]


@contextmanager
def spark_routes(traffic: Traffic, scratch: Path) -> Iterator[dict[str, Route]]:
    os.environ |= {"SPARK_LOCAL_IP": "127.0.0.1", "PYSPARK_PYTHON": sys.executable}
    builder = SparkSession.builder.master("local[2]").config("spark.driver.memory", "6g")
    builder = builder.config("spark.local.dir", str(scratch)).config("spark.ui.enabled", "false")
    with builder.config("spark.ui.showConsoleProgress", "false").getOrCreate() as spark:
        spark.sparkContext.setLogLevel("ERROR")

        def shuffled() -> int:
            context = spark.sparkContext._jsc.sc()
            context.listenerBus().waitUntilEmpty()
            return int(context.statusStore().executorSummary("driver").totalShuffleWrite())

        def window(source: Path, out: Path) -> int:
            before = shuffled()
            ranks = sql.rank().over(Window.orderBy("score"))
            spark.read.parquet(str(source)).withColumn("rank", ranks).write.parquet(str(out))
            return shuffled() - before

        def ours(source: Path, out: Path) -> int:
            sonik.spark.rank(spark.read.parquet(str(source)), by="score", method="min").write.parquet(str(out))
            return traffic.latest

        yield {"window": window, "sonik": ours}


@contextmanager
def dask_routes(traffic: Traffic, scratch: Path) -> Iterator[dict[str, Route]]:
    cluster = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "local_directory": str(scratch)}
    with Client(**cluster, dashboard_address="127.0.0.1:0", silence_logs=logging.ERROR) as client:

        def sent() -> int:
            return sum(client.run(bytes_sent).values())

        def sort_and_count(source: Path, out: Path) -> int:
            before = sent()
            ordered = dd.read_parquet(source).sort_values("score").persist()
            starts = np.cumsum([0, *ordered.map_partitions(len).compute()])
            ranked = ordered.map_partitions(count_from, starts, meta=ordered._meta.assign(rank=0))
            ranked.to_parquet(out, write_index=False)
            return sent() - before

        def ours(source: Path, out: Path) -> int:
            sonik.dask.rank(dd.read_parquet(source), by="score", method="min").to_parquet(out, write_index=False)
            return traffic.latest

        yield {"sort_values": sort_and_count, "sonik": ours}


def bytes_sent(dask_worker: Any) -> int:
    """What this worker has sent in shuffles."""
    wanted = ("background-comms", "process", "bytes")
    return int(sum(total for key, total in dask_worker.digests_total.items() if key[-3:] == wanted))


def count_from(part: pd.DataFrame, starts: np.ndarray, partition_info: Any = None) -> pd.DataFrame:
    """`min` ranks of a sorted partition. Dask's sort puts equal keys in one partition."""
    scores = part["score"].to_numpy()
    is_new = np.concatenate([[True], scores[1:] != scores[:-1]])[: len(scores)]
    places = np.maximum.accumulate(np.where(is_new, np.arange(len(scores)), 0))
    return part.assign(rank=starts[partition_info["number"]] + places + 1)


def on_engines(rows: int, scratch: Path, engines: list[str]) -> Results:
    """Parquet to Parquet, on an engine that is running and has been warmed on a tenth of the rows."""
    traffic, logger = Traffic(), logging.getLogger("sonik")
    logger.setLevel(logging.INFO)
    logger.addHandler(traffic)
    warm = Table(scratch / "warm", rows // 10, 3)
    narrow, wide = Table(scratch / "narrow", rows, 0), Table(scratch / "wide", rows, PAYLOAD_COLUMNS)
    for engine in engines:
        with {"dask": dask_routes, "spark": spark_routes}[engine](traffic, scratch) as routes:
            warm.race(routes, turns=1)
            yield f"{engine}, 2 columns", narrow.race(routes, turns=3)
            yield f"{engine}, {2 + PAYLOAD_COLUMNS} columns", wide.race(routes, turns=1)


def with_ratios(seconds: Figures) -> Figures:
    ratios = {f"times {name}": own / seconds["sonik"] for name, own in seconds.items() if name != "sonik"}
    return {f"{name} seconds": own for name, own in seconds.items()} | ratios


def expect(condition: bool, complaint: str) -> None:
    if not condition:
        sys.exit(f"benchmark failed: {complaint}")


def measure(measures: list[str], rows: int, scratch: Path) -> Results:
    if "memory" in measures:
        yield from in_memory(rows)
    if engines := [name for name in measures if name != "memory"]:
        yield from on_engines(rows, scratch, engines)


def main() -> None:
    everything = ["memory", "dask", "spark"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", action="append", choices=everything, help="may be repeated (default: all)")
    parser.add_argument("--rows", type=int, default=10_000_000)
    parser.add_argument("--data", type=Path, default=Path(__file__).parents[1] / "target/bench", help="for scratch")
    parser.add_argument("--json", type=Path, help="write the figures to this file")
    arguments = parser.parse_args()
    arguments.data.mkdir(parents=True, exist_ok=True)
    results = {}
    with tempfile.TemporaryDirectory(dir=arguments.data.resolve()) as scratch:
        for name, figures in measure(arguments.only or everything, arguments.rows, Path(scratch)):
            results[name] = figures
            shown = (f"{label} {value:{',' if 'bytes' in label else '.2f'}}" for label, value in figures.items())
            print(f"{name}: {', '.join(shown)}", flush=True)
            if arguments.json:
                arguments.json.write_text(json.dumps(results, indent=2))


if __name__ == "__main__":
    main()
