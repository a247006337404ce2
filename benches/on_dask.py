"""`sonik.dask.rank` beside `sort_values` with cumulative counts."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import dask.dataframe as dd
import numpy as np
import pandas as pd
import sonik
from distributed import Client
from race import COPY, Results, Route, Traffic, at_scale, narrow_and_wide


def measure(rows: int, scratch: Path) -> Results:
    with dask_routes(Traffic(), scratch) as routes:
        yield from narrow_and_wide("dask", routes, rows, scratch)


def measure_at_scale(rows: int, scratch: Path) -> Results:
    traffic = Traffic()
    with dask_routes(traffic, scratch) as routes:
        yield from at_scale("dask", routes["sonik"], traffic, rows, scratch)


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

        def copy(source: Path, out: Path) -> int:
            frame = dd.read_parquet(source)
            frame.assign(rank=frame["id"] + 1).to_parquet(out, write_index=False)
            return 0

        def ours(source: Path, out: Path) -> int:
            sonik.dask.rank(dd.read_parquet(source), by="score", method="min").to_parquet(out, write_index=False)
            return traffic.latest

        yield {"sort_values": sort_and_count, COPY: copy, "sonik": ours}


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
