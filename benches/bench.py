"""What every measure needs: timed processes, scratch space, and checks of their answers."""

import json
import shutil
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
from tables import Tables, known_ranks, shards

Figures = dict[str, Any]


@dataclass
class Run:
    """One process, from its start to its exit."""

    seconds: float
    ranks: pl.Series
    #: sonik's --report, or a peer's `seconds` without the start of Python.
    report: Figures


@dataclass
class Bench:
    sonik: Path
    folder: Path
    rows: int
    repeats: int
    figures: dict[str, Figures] = field(default_factory=dict)

    @property
    def tables(self) -> Tables:
        return Tables(self.folder / "tables")

    def scratch(self, name: str) -> Path:
        """An empty folder."""
        folder = self.folder / "scratch" / name
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        return folder

    def run_sonik(self, table: Path, key: str, *options: str) -> Run:
        out = self.scratch("out")
        report = out / ".report.json"
        seconds, _ = timed(
            [self.sonik, "rank", table, "--by", key, "--method=min", "--out", out, "--report", report, *options]
        )
        return Run(seconds, read_ranks(shards(out)), json.loads(report.read_text()))

    def run_peer(self, route: str, table: Path, key: str) -> Run:
        output = self.scratch("out") / f"all{shards(table)[0].suffix}"
        seconds, printed = timed(
            [sys.executable, Path(__file__).with_name("peers.py"), route, key, output, *shards(table)]
        )
        return Run(seconds, read_ranks([output]), {"seconds": float(printed)})

    def in_turn(self, contenders: dict[str, Callable[[], Run]], answer: pl.Series | None = None) -> dict[str, Run]:
        """Each contender's median run. They take turns, so that noise hits all alike, and must all give one answer.

        A contender that took over twice as long as the second best in the first turn gets no more turns.
        """
        runs: dict[str, list[Run]] = {name: [] for name in contenders}
        for turn in range(self.repeats):
            for name, contender in contenders.items():
                if turn > 0 and runs[name][0].seconds > 2 * sorted(own[0].seconds for own in runs.values())[:2][-1]:
                    continue
                run = contender()
                answer = run.ranks if answer is None else answer
                expect(run.ranks.equals(answer), f"{name} gave different ranks")
                runs[name].append(Run(run.seconds, answer, run.report))
        return {name: median(own) for name, own in runs.items()}

    def record(self, name: str, figures: Figures) -> None:
        self.figures[name] = figures
        shown = (
            f"{label} {value:.3g}" if isinstance(value, float) else f"{label} {value}"
            for label, value in figures.items()
        )
        print(f"{name}: {', '.join(shown)}", flush=True)


def median(runs: Sequence[Run]) -> Run:
    middle = statistics.median_high(run.seconds for run in runs)
    return next(run for run in runs if run.seconds == middle)


def timed(command: Sequence[str | Path]) -> tuple[float, str]:
    """The seconds that a process took, and what it printed."""
    started = time.perf_counter()
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    seconds = time.perf_counter() - started
    expect(done.returncode == 0, f"{command} failed: {done.stderr}")
    return seconds, done.stdout


def read_ranks(files: list[Path]) -> pl.Series:
    scan = pl.scan_csv(files) if files[0].suffix == ".csv" else pl.scan_parquet(files)
    return scan.select(pl.col("rank").cast(pl.Int64)).collect()["rank"]


def polars_ranks(table: Path, *partition: str) -> pl.Series:
    """An answer that owes nothing to sonik."""
    rank = pl.col("x").rank("min")
    return pl.read_parquet(shards(table)).select((rank.over(*partition) if partition else rank).cast(pl.Int64))["x"]


def check_known_ranks(inputs: list[Path], results: list[Path]) -> None:
    """Checks every rank of a `permuted` table, a million rows at a time."""
    for source, result in zip(inputs, results, strict=True):
        batches = (pq.ParquetFile(path).iter_batches(1 << 20) for path in (source, result))
        for keys, ranks in zip(*batches, strict=True):
            expect(ranks["rank"].cast(pa.int64()).equals(known_ranks(keys["x"])), f"{result} has wrong ranks")


def expect(condition: bool, complaint: str) -> None:
    if not condition:
        sys.exit(f"benchmark failed: {complaint}")
