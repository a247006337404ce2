"""The processes that `sonik.spark` starts on executors, without Spark."""

import os
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import psutil
import pyarrow as pa
import pytest
from sonik import _native
from sonik._options import Options
from sonik._remote import FEWEST_ROWS_FOR_RANKERS, rank_held
from sonik._spark import channel, coordinator, holding, settings
from spark_cluster import MARK, processes
from support import eventually


@pytest.fixture(autouse=True)
def executor(monkeypatch, tmp_path):
    """An executor's environment, which each test must leave with no process and no file."""
    monkeypatch.setenv("SPARK_LOCAL_DIRS", str(tmp_path))
    monkeypatch.setenv(MARK, str(os.getpid()))
    yield
    eventually(lambda: not processes("sonik.") and not any(tmp_path.iterdir()), "the processes and files were gone")


def start(patience_seconds: float = 600, keys_and_ranks: int | None = None):
    budget = settings.Budget(keys_and_ranks, ranges_at_once=1)
    return coordinator.start(coordinator.Setup("call", _native.Secret(), budget, "127.0.0.1", patience_seconds))


def hold(call, keys=(3, 1)):
    return holding.hold(call, ["key"], iter([pa.record_batch({"c0": keys, "hash": np.negative(keys)})]))


def test_tasks_share_one_holder_which_ends_when_the_client_has_vanished():
    call = start(patience_seconds=2)
    with call.attended(), ThreadPoolExecutor(3) as tasks:
        held = list(tasks.map(hold, [call] * 3))
        assert len({partition.holder for partition in held}) == len(processes("sonik._spark.holder")) == 1
        assert len({partition.receipt.ticket for partition in held}) == 3
        with pytest.raises(psutil.TimeoutExpired):
            processes("sonik._spark.coordinator")[0].wait(3)


def test_a_port_answers_only_to_its_own_calls_secret():
    call = start()
    token, certificate, key = call.secret.parts()
    wrong_token = _native.Secret((token[::-1], certificate, key))
    for stranger in (_native.Secret(), wrong_token):
        with pytest.raises(ConnectionError):
            channel.call(stranger, call.control, "dismiss")
    assert hold(call).receipt.rows == 2
    coordinator.dismiss(call)


def test_a_holder_spills_and_every_step_may_run_twice(tmp_path, monkeypatch):
    call = start(keys_and_ranks=1 << 20)
    keys = np.random.default_rng(1).permutation(FEWEST_ROWS_FOR_RANKERS)
    held = hold(call, keys)
    [process] = processes("sonik._spark.holder")
    open_files = [os.path.realpath(link) for link in Path(f"/proc/{process.pid}/fd").iterdir()]
    assert any(path.startswith(str(tmp_path)) for path in open_files)

    options = Options(["key"], [], "min", False, "keep", "missing", None, "rank")
    work = coordinator.Work(partial(rank_held, options, call.secret, [held.receipt]), 1, settings.RANGE_BYTES)
    ranges = coordinator.advance(call, 0, work).ranges
    assert len(ranges) > 1
    assert coordinator.advance(call, 0, work).ranges == ranges
    summaries = holding.rank_ranges(call, ranges * 2)[: len(ranges)]
    for _ in range(2):
        end = coordinator.advance(call, 1, summaries)
        assert end.outcome["rows"] == len(keys)
        assert [record.args for record in end.logged] == [end.outcome]
    expected = pa.table({"hash": -keys, "rank": keys + 1})
    assert holding.take_back(call, held, pa.int64()) == expected
    monkeypatch.setattr(holding, "_is_near", lambda _: False)
    assert holding.take_back(call, held, pa.int64()) == expected
    assert not list(tmp_path.glob("*/*.ranks"))
    coordinator.dismiss(call)


def test_a_holder_starts_without_the_large_libraries():
    call = start()
    hold(call)
    [process] = processes("sonik._spark.holder")
    libraries = {part for region in process.memory_maps() for part in Path(region.path).parts}
    assert "_native.abi3.so" in libraries
    assert not libraries & {"numpy", "pyarrow"}
    coordinator.dismiss(call)


@pytest.mark.parametrize(
    ("given", "mebibytes", "ranges"),
    [
        ({}, 96, 1),
        ({"memory": "40g"}, 1024, 16),
        ({"memory": "10240", "memoryOverheadFactor": "0.4"}, 1024, 16),
        ({"memory": "40g", "memoryOverhead": "512MB"}, 128, 2),
    ],
)
def test_the_budget_follows_the_executors_overhead(given, mebibytes, ranges):
    known = {f"spark.executor.{name}": value for name, value in given.items()} | {"spark.master": "yarn"}
    assert settings.budget(known.get) == (mebibytes << 20, ranges)
