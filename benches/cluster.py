"""Measures of a coordinator and four workers, as processes on loopback."""

import json
import re
import socket
import subprocess
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from bench import Bench, Figures, Run, check_known_ranks, expect, polars_ranks, read_ranks, timed
from relay import Relay
from tables import SHARDS, shards

MIB = 1 << 20


@dataclass
class Cluster:
    bench: Bench
    folder: Path
    url: str
    coordinator: int
    relays: list[Relay]

    def rank(self) -> tuple[float, Figures, list[Path]]:
        """The seconds that one job took, its report, and its result files."""
        report = self.folder / "report.json"
        job = ["--dataset=table", f"--expect-shards={SHARDS}", "--by=x", "--method=min", "--ranks-only"]
        seconds, _ = timed([self.bench.sonik, "rank", "--coordinator", self.url, *job, "--report", report])
        figures = json.loads(report.read_text())
        return seconds, figures, sorted(self.folder.glob(f"w*/{figures['job']}/*.parquet"))

    def run(self) -> Run:
        before = sum(relay.bytes for relay in self.relays)
        seconds, report, results = self.rank()
        return Run(seconds, read_ranks(results), {**report, "relayed": sum(r.bytes for r in self.relays) - before})

    def peak_memory(self) -> int:
        """The coordinator's highest resident size so far."""
        return int(re.findall(r"VmHWM:\s*(\d+) kB", Path(f"/proc/{self.coordinator}/status").read_text())[0]) << 10


@contextmanager
def cluster(bench: Bench, table: Path, *options: str, round_trip: float | None = None) -> Iterator[Cluster]:
    """With `round_trip`, every connection passes through a relay that adds that many seconds."""
    folder, relays = bench.scratch(f"cluster-{round_trip}"), []
    with ExitStack() as running:

        def start(*arguments: str | Path) -> int:
            process = running.enter_context(subprocess.Popen([bench.sonik, *arguments, "--log=error"]))
            running.callback(process.kill)
            return process.pid

        def addresses() -> tuple[str, str]:
            with socket.create_server(("127.0.0.1", 0)) as probe:
                port = reached = probe.getsockname()[1]
                if round_trip is not None:
                    relays.append(Relay(port, round_trip / 2))
                    running.callback(relays[-1].close)
                    reached = relays[-1].port
            return f"127.0.0.1:{port}", f"http://127.0.0.1:{reached}"

        listen, url = addresses()
        coordinator = start("coordinator", "--listen", listen, "--state", folder / "state", *options)
        for index, shard in enumerate(shards(table)):
            listen, advertise = addresses()
            place = ["--coordinator", url, "--listen", listen, "--advertise", advertise]
            start("worker", *place, f"--name=w{index}", f"--dataset=table={shard}", "--results", folder / f"w{index}")
        wait_for_workers(bench, url)
        yield Cluster(bench, folder, url, coordinator, relays)


def wait_for_workers(bench: Bench, url: str) -> None:
    for _ in range(300):
        status = subprocess.run(
            [bench.sonik, "status", "--coordinator", url, "--json"], capture_output=True, check=False
        )
        if status.returncode == 0 and len(json.loads(status.stdout)["workers"]) == SHARDS:
            return
        time.sleep(0.1)
    expect(False, "the workers did not register")


def network(bench: Bench) -> None:
    table = bench.tables.keys("64-bit", bench.rows)
    with cluster(bench, table, round_trip=0) as near, cluster(bench, table, round_trip=0.02) as far:
        runs = bench.in_turn({"near": near.run, "far": far.run}, polars_ranks(table))
    bench.record("sockets", {"bits a row": 8 * runs["near"].report["relayed"] / bench.rows})
    without, delayed = runs["near"].seconds, runs["far"].seconds
    bench.record("20 ms round trips", {"without": without, "with": delayed, "added": delayed - without})


def memory(bench: Bench) -> None:
    table = bench.tables.keys("64-bit", bench.rows)
    answer = polars_ranks(table)
    for name, options in (("no budget", []), ("under 64 MiB", ["--memory-limit=64MiB"])):
        with cluster(bench, table, *options) as running:
            run = bench.in_turn({"sonik": running.run}, answer)["sonik"]
            bench.record(name, memory_figures(running, run.seconds, run.report))


def huge(bench: Bench) -> None:
    """Fifty times the rows under 2 GiB. It takes 12 GiB of memory for the workers, and 10 GB of disk."""
    table = bench.tables.permuted(bench.rows * 50)
    with cluster(bench, table, "--memory-limit=2GiB") as running:
        seconds, report, results = running.rank()
        figures = memory_figures(running, seconds, report)
    check_known_ranks(shards(table), results)
    bench.record("under 2 GiB", figures)


def memory_figures(running: Cluster, seconds: float, report: Figures) -> Figures:
    peak, rows = running.peak_memory(), report["rows"]
    bits = 8 * (report["bytes_from_workers"] + report["bytes_to_workers"]) / rows
    return {
        "rows": rows,
        "peak MiB": round(peak / MIB),
        "bytes a row": peak / rows,
        "sonik": seconds,
        "rounds": report["rounds"],
        "bits a row": bits,
    }
