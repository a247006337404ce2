"""The ports that Dask's and Spark's jobs open."""

import pickle
from collections.abc import Callable

import pyarrow as pa
import pytest
from sonik import _native
from sonik._options import Options
from sonik._remote import Receipt, rank_held, read_ranks
from support import eventually, listening

HOST = "127.0.0.1"
ORDINAL = Options(["key"], [], "ordinal", False, "keep", "missing", None, "rank")

CALLS: dict[str, Callable[[_native.Secret, Receipt], object]] = {
    "planes": lambda secret, receipt: rank_held(ORDINAL, secret, [receipt]),
    "ranks": lambda secret, receipt: read_ranks(secret, receipt, pa.int64()),
    "lifeline": lambda secret, receipt: _native.outlast(secret, (receipt.host, receipt.port)),
}


def hold(server: _native.Server, keys: list[int]) -> Receipt:
    return Receipt(HOST, server.port, server.hold(pa.table({"key": keys})), len(keys))


@pytest.mark.parametrize("call", CALLS)
def test_every_call_needs_the_jobs_own_secret(call: str) -> None:
    secret = _native.Secret()
    server = _native.Server(HOST, secret)
    receipt = hold(server, [1])
    _, ((token, certificate, key),) = secret.__reduce__()
    with pytest.raises(PermissionError, match="job token"):
        CALLS[call](_native.Secret((token[::-1], certificate, key)), receipt)
    with pytest.raises(ConnectionError, match="certificate"):
        CALLS[call](_native.Secret(), receipt)
    assert token not in repr(secret)
    rank_held(ORDINAL, pickle.loads(pickle.dumps(secret)), [receipt])


def test_ties_follow_the_partitions_and_a_retried_copy_does_not_count() -> None:
    secret = _native.Secret()
    servers = [_native.Server(HOST, secret) for _ in range(2)]
    hold(servers[0], [0, 0])
    receipts = [hold(servers[index % 2], [5]) for index in range(12)]
    rank_held(ORDINAL, secret, receipts)
    assert [read_ranks(secret, receipt, pa.int64())[0].as_py() for receipt in receipts] == list(range(1, 13))


def test_a_missing_partition_is_an_error() -> None:
    secret = _native.Secret()
    server = _native.Server(HOST, secret)
    receipt = hold(server, [1])
    with pytest.raises(ConnectionError, match="1 of 2 partitions"):
        rank_held(ORDINAL, secret, [receipt, receipt._replace(ticket="gone")])


def test_a_dropped_server_closes_its_port() -> None:
    server = _native.Server(HOST, _native.Secret())
    port = server.port
    assert port in listening()
    del server
    eventually(lambda: port not in listening(), "the port closed")
