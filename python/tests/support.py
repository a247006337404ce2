"""A table with every awkward feature, pandas' ranks of it, and ways to watch processes."""

import signal
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import psutil

# Keywords for sonik, and the same ranks by pandas.
CASES: dict[str, tuple[dict[str, Any], Callable[[pd.DataFrame], pd.Series]]] = {
    "dense": ({"by": "score"}, lambda t: t.score.rank(method="dense")),
    "min-desc": ({"by": "score:desc", "method": "min"}, lambda t: t.score.rank(method="min", ascending=False)),
    "average-pct": ({"by": "score", "method": "average", "pct": True}, lambda t: t.score.rank(pct=True)),
    "ordinal": ({"by": "level", "method": "ordinal"}, lambda t: t.level.rank(method="first")),
    "text-nulls-last": (
        {"by": "word", "method": "max", "nulls": "last"},
        lambda t: t.word.astype(object).rank(method="max", na_option="bottom"),
    ),
    "groups": (
        {"by": "score", "partition_by": "word", "method": "min"},
        lambda t: t.groupby("word", dropna=False).score.rank(method="min"),
    ),
    "two-keys": ({"by": ["level:desc", "id"]}, lambda t: (t.id - t.level * len(t)).rank(method="dense")),
    "top": (
        {"by": "score:desc", "method": "min", "top": 7},
        lambda t: t.score.rank(method="min", ascending=False).loc[lambda ranks: ranks <= 7],
    ),
}


def table(rows: int = 3000) -> pd.DataFrame:
    chance = np.random.default_rng(6)
    score = chance.normal(size=rows).round(2)
    score[chance.random(rows) < 0.05] = np.nan
    words = chance.choice(np.array(["", "a", "ab", "Zebra", "größe", None], dtype=object), rows)
    return pd.DataFrame({"id": np.arange(rows), "score": score, "level": chance.integers(-5, 5, rows), "word": words})


def assert_ranks(ours: pd.Series, theirs: pd.Series) -> None:
    pd.testing.assert_series_equal(ours.astype("float64"), theirs.astype("float64"), check_names=False, rtol=1e-15)


def eventually(condition: Callable[[], object], what: str) -> None:
    deadline = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline, f"it never came to pass that {what}"
        time.sleep(0.05)


def listening(pid: int | None = None) -> set[int]:
    return {link.laddr.port for link in psutil.Process(pid).net_connections() if link.status == psutil.CONN_LISTEN}


def interrupt(script: str, is_under_way: Callable[[], object]) -> str:
    """Runs `script`, presses Ctrl-C once it is under way, and returns its standard error."""
    # A test run in the background inherits an ignored SIGINT.
    script = f"import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n{script}"
    with subprocess.Popen([sys.executable, "-c", script], stderr=subprocess.PIPE, text=True) as process:
        try:
            eventually(lambda: process.poll() is not None or is_under_way(), "the script got under way")
            process.send_signal(signal.SIGINT)
            return process.communicate(timeout=90)[1]
        finally:
            process.kill()
