"""Runs sonik beside its peers, checks every answer, and prints ratios. docs/performance.md has the figures."""

import argparse
import json
import shutil
from collections.abc import Callable
from pathlib import Path

import chart
import cluster
import local
from bench import Bench

ROOT = Path(__file__).resolve().parent.parent
MEASURES: dict[str, Callable[[Bench], None]] = {
    "keys": local.keys,
    "files": local.files,
    "sizes": local.sizes,
    "scans": local.scans,
    "options": local.options,
    "network": cluster.network,
    "memory": cluster.memory,
    "huge": cluster.huge,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="benches/run", description=__doc__)
    parser.add_argument("measures", nargs="*", help=f"some of {', '.join(MEASURES)} (default: all)")
    parser.add_argument("--rows", type=int, default=10_000_000)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--sonik", type=Path, default=ROOT / "target/release/sonik")
    parser.add_argument("--data", type=Path, default=ROOT / "target/bench", help="for tables, figures and the chart")
    arguments = parser.parse_args()
    if unknown := set(arguments.measures) - set(MEASURES):
        parser.error(f"no such measure: {', '.join(unknown)}")
    bench = Bench(arguments.sonik, arguments.data, arguments.rows, arguments.repeats)
    for name in arguments.measures or MEASURES:
        MEASURES[name](bench)
        shutil.rmtree(bench.folder / "scratch", ignore_errors=True)
    (bench.folder / "figures.json").write_text(json.dumps(bench.figures, indent=2))
    if "64-bit" in bench.figures:
        chart.draw(bench.figures, bench.folder / "performance.svg")


if __name__ == "__main__":
    main()
