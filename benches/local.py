"""Measures of `sonik rank` on one machine, whole process, beside its peers."""

from functools import partial
from pathlib import Path

from bench import Bench, Run, expect, polars_ranks
from tables import KEYS

RANKS_ONLY = ("polars:ranks", "duckdb:ranks")


def race(bench: Bench, name: str, table: Path, key: str, routes: tuple[str, ...], *options: str) -> None:
    """Ratios are the fastest peer's seconds over sonik's, with and without the time that Python takes to start."""
    peers = {route: partial(bench.run_peer, route, table, key) for route in routes}
    runs = bench.in_turn({"sonik": partial(bench.run_sonik, table, key, *options), **peers})
    ours = runs.pop("sonik")
    ratios = {
        "ratio": min(run.seconds for run in runs.values()) / ours.seconds,
        "ratio without start-up": min(run.report["seconds"] for run in runs.values()) / ours.seconds,
    }
    bench.record(
        name, {"sonik": ours.seconds, **{route: run.seconds for route, run in runs.items()}, **ratios, **cost(ours)}
    )


def cost(run: Run) -> dict[str, float]:
    report = run.report
    return {
        "rounds": report["rounds"],
        "bits up": 8 * report["bytes_from_workers"] / report["rows"],
        "bits down": 8 * report["bytes_to_workers"] / report["rows"],
    }


def keys(bench: Bench) -> None:
    for kind in KEYS:
        race(bench, kind, bench.tables.keys(kind, bench.rows), "x", RANKS_ONLY, "--ranks-only")
    race(bench, "text", bench.tables.comments(bench.rows // 5), "x", RANKS_ONLY, "--ranks-only")


def files(bench: Bench) -> None:
    wide = ("polars:wide", "polars:wide-snappy", "polars:wide-streamed", "duckdb:wide")
    race(bench, "lineitem", bench.tables.lineitem(), "l_extendedprice", wide)
    csv = ("polars:csv", "polars:csv-as-text")
    race(bench, "CSV to CSV", bench.tables.lineitem_csv(bench.rows // 5), "l_extendedprice", csv)


def sizes(bench: Bench) -> None:
    race(bench, "1,000 rows", bench.tables.keys("64-bit", 1000), "x", RANKS_ONLY, "--ranks-only")
    seconds = []
    for rows in (bench.rows, bench.rows * 10):
        table = bench.tables.keys("64-bit", rows)
        run = bench.in_turn({"sonik": partial(bench.run_sonik, table, "x", "--ranks-only")}, polars_ranks(table))[
            "sonik"
        ]
        seconds.append(run.seconds)
    bench.record("ten times the rows", {"sonik": seconds[1], "cost per row": seconds[1] / 10 / seconds[0], **cost(run)})


def scans(bench: Bench) -> None:
    """The paper's protocol beside the tuned scans."""
    options = {"paper": ["--scan=lsb", "--planes-per-round=1"], "lsb": ["--scan=lsb"], "msb": ["--scan=msb"]}
    for kind in ("16-bit", "64-bit"):
        table = bench.tables.keys(kind, bench.rows)
        contenders = {name: partial(bench.run_sonik, table, "x", "--ranks-only", *own) for name, own in options.items()}
        for name, run in bench.in_turn({**contenders}, polars_ranks(table)).items():
            bench.record(f"{kind}, {name}", {"sonik": run.seconds, **cost(run)})


def options(bench: Bench) -> None:
    table, runs = bench.tables.groups(bench.rows), []
    for partition in ([], ["g"]):
        flags = ["--ranks-only", *(f"--partition-by={column}" for column in partition)]
        contender = partial(bench.run_sonik, table, "x", *flags)
        runs.append(bench.in_turn({"sonik": contender}, polars_ranks(table, *partition))["sonik"])
    whole, grouped = runs
    bench.record("groups of ten", {"sonik": grouped.seconds, "over unpartitioned": grouped.seconds / whole.seconds})
    top = bench.run_sonik(table, "x", "--ranks-only", "--top=100")
    expect(top.ranks.equals(whole.ranks.filter(whole.ranks <= 100)), "--top gave different ranks")
    bench.record("top 100", {"sonik": top.seconds, **cost(top)})
