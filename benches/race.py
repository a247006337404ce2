"""What the benchmarks of the Python package share: tables with known ranks, and races between routes over them."""

import logging
import shutil
import statistics
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

Figures = dict[str, float]
Results = Iterator[tuple[str, Figures]]
#: Ranks the Parquet files of one folder into another. Returns the bytes that it shuffled, or sent as planes and ranks.
Route = Callable[[Path, Path], int]

#: The route that ranks nothing, and writes `id + 1` as each row's rank. No way to rank can be faster.
COPY = "copy"

SHARDS = 8
#: A wide row has this many more columns: integers, floats and text in turn.
PAYLOAD_COLUMNS = 9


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
        expected = np.arange(len(ranks)) + 1 if route == COPY else self.ranks
        expect(len(written) == len(ranks) and np.array_equal(ranks, expected), f"{route} gave different ranks")


class Traffic(logging.Handler):
    """Reads the bytes of planes and ranks off the line that sonik logs for each job."""

    def __init__(self) -> None:
        super().__init__()
        self.latest = 0
        self.through_driver = 0
        logger = logging.getLogger("sonik")
        logger.setLevel(logging.INFO)
        logger.addHandler(self)

    def emit(self, record: logging.LogRecord) -> None:
        if isinstance(record.args, dict):
            self.latest = record.args["bytes_from_workers"] + record.args["bytes_to_workers"]
            self.through_driver = record.args["bytes_through_driver"]


def narrow_and_wide(engine: str, routes: dict[str, Route], rows: int, scratch: Path) -> Results:
    """Parquet to Parquet, on an engine that is running and has been warmed on a tenth of the rows."""
    Table(scratch / "warm", rows // 10, 3).race(routes, turns=1)
    yield f"{engine}, 2 columns", Table(scratch / "narrow", rows, 0).race(routes, turns=3)
    wide = Table(scratch / "wide", rows, PAYLOAD_COLUMNS)
    yield f"{engine}, {2 + PAYLOAD_COLUMNS} columns", wide.race(routes, turns=1)


def at_scale(engine: str, ours: Route, traffic: Traffic, rows: int, scratch: Path) -> Results:
    """sonik alone, once on `rows` and once on ten times as many, with what that costs the driver.

    This process is the driver, and also holds the right answer. So its memory is given as the rise during the call.
    """
    Table(scratch / "warm", rows // 10, 0).race({"sonik": ours}, turns=1)
    for size in (rows, 10 * rows):
        table = Table(scratch / str(size), size, 0)
        out = scratch / f"{size}-ranked"
        before = reset_peak_memory()
        started = time.perf_counter()
        figures = {"bytes moved": ours(table.folder, out), "seconds": time.perf_counter() - started}
        figures |= {"bytes through the driver": traffic.through_driver, "driver's peak bytes": peak_memory() - before}
        table.check("sonik", pl.scan_parquet(out / "*.parquet"))
        yield f"{engine}, {size:,} rows", figures


def reset_peak_memory() -> int:
    """Returns what this process holds now."""
    Path("/proc/self/clear_refs").write_text("5")
    return peak_memory()


def peak_memory() -> int:
    _, after = Path("/proc/self/status").read_text().split("VmHWM:")
    return int(after.split()[0]) * 1024


def with_ratios(seconds: Figures) -> Figures:
    ratios = {f"times {name}": own / seconds["sonik"] for name, own in seconds.items() if not name.startswith("sonik")}
    return {f"{name} seconds": own for name, own in seconds.items()} | ratios


def expect(condition: bool, complaint: str) -> None:
    if not condition:
        sys.exit(f"benchmark failed: {complaint}")
