"""Runs every row of docs/migrating.md through sonik and through the peer, and compares the ranks.

Usage: python tests/peers/migrating.py target/debug/sonik
Needs duckdb, numpy, pandas, polars, pyarrow and scipy.
"""

import csv
import io
import math
import random
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import duckdb
import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
from scipy.stats import rankdata

PAGE = Path(__file__).resolve().parents[2] / "docs" / "migrating.md"
SHARD_ROWS = 100
SHARDS = 3


def sample() -> pa.Table:
    chance = random.Random(1)
    choices = {
        "x": [None, math.nan, math.inf, -math.inf, -0.0, *(step / 4 for step in range(-60, 60))],
        "y": [None, None, *range(-20, 20)],
        "g": [None, "north", "south", "West"],
    }
    table = pa.table({name: chance.choices(values, k=SHARDS * SHARD_ROWS) for name, values in choices.items()})
    assert all(column.null_count for column in table.columns) and pl.Series(table["x"]).is_nan().any()
    return table


def in_pandas(table: pa.Table, call: str) -> np.ndarray:
    return np.asarray(eval(call, {"df": table.to_pandas()}))


def in_polars(table: pa.Table, expression: str) -> np.ndarray:
    return pl.DataFrame(table).select(eval(expression, {"pl": pl})).to_numpy()


def in_scipy(table: pa.Table, call: str) -> np.ndarray:
    return np.asarray(eval(call, {"rankdata": rankdata, "x": table["x"].to_numpy()}))


def in_sql(table: pa.Table, expression: str, clause: str = "") -> np.ndarray:
    database = duckdb.connect()
    database.from_arrow(table).create("t")
    return np.array(database.sql(f"select {expression} from t {clause} order by rowid").fetchall())


PEERS: dict[str, Callable[..., np.ndarray]] = {
    "pandas": in_pandas,
    "Polars": in_polars,
    "scipy": in_scipy,
    "SQL": in_sql,
}


def in_sonik(sonik: str, folder: str, options: str) -> np.ndarray:
    """The column `rank`, or if there is none, the columns of `--each`."""
    done = subprocess.run([sonik, "rank", folder, *options.split()], stdout=subprocess.PIPE, text=True, check=True)
    rows = list(csv.DictReader(io.StringIO(done.stdout)))
    columns = ["rank"] if "rank" in rows[0] else [name for name in rows[0] if name.startswith("rank_")]
    return np.array([[float(row[name] or "nan") for name in columns] for row in rows])


def documented() -> Iterator[tuple[str, list[str], str]]:
    """Each row's peer, the pieces of its call, and its options."""
    for section in PAGE.read_text(encoding="utf-8").split("\n## "):
        peer, *lines = section.splitlines()
        for line in lines:
            if line.startswith("| `"):
                *call, options = re.findall("`([^`]+)`", line)
                yield peer, call, options


def main(sonik: str) -> int:
    table, rows, failures = sample(), list(documented()), 0
    assert {peer for peer, _, _ in rows} == set(PEERS)
    with tempfile.TemporaryDirectory() as folder:
        for shard in range(SHARDS):
            pq.write_table(table.slice(shard * SHARD_ROWS, SHARD_ROWS), Path(folder, f"part-{shard}.parquet"))
        for peer, call, options in rows:
            theirs = PEERS[peer](table, *call).astype(float).ravel()
            ours = in_sonik(sonik, folder, options).ravel()
            if ours.shape != theirs.shape or not np.allclose(ours, theirs, rtol=1e-12, atol=0, equal_nan=True):
                failures += 1
                print(f"{' '.join(call)} differs from {options}")
    print(f"{len(rows) - failures} of {len(rows)} rows agree")
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]))
