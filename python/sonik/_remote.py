"""What Dask and Spark share: partitions that are held by servers, one job over them, and their ranks."""

import logging
import socket
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from sonik import _native
from sonik._options import Options

log = logging.getLogger("sonik")


class Receipt(NamedTuple):
    """Where a partition's keys are held. It is all that the driver is told of the partition."""

    host: str
    port: int
    ticket: str
    rows: int


def address_of(host: str) -> str:
    return str(socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)[0][4][0])


def rank_held(options: Options, secret: _native.Secret, receipts: Sequence[Receipt]) -> None:
    """Ranks the partitions, which are in order. Their ranks stay on their servers."""
    servers = sorted({(receipt.host, receipt.port) for receipt in receipts})
    cost = _native.rank_on_servers(options, secret, servers, [receipt.ticket for receipt in receipts])
    log.info(
        "ranked %(rows)d rows in %(rounds)d rounds: "
        "%(bytes_from_workers)d bytes from workers, %(bytes_to_workers)d bytes to workers",
        cost,
    )


def read_ranks(secret: _native.Secret, receipt: Receipt, rank_type: pa.DataType) -> pa.Array:
    """One rank for each row of a partition. A row that `top` left out has none."""
    table = pa.table(_native.read_ranks(secret, (receipt.host, receipt.port), receipt.ticket))
    ranks = table.column(1).cast(rank_type).combine_chunks()
    if len(ranks) == receipt.rows:
        return ranks
    positions = np.full(receipt.rows, -1)
    positions[table.column(0).to_numpy()] = np.arange(len(ranks))
    return ranks.take(pa.array(positions, mask=positions < 0))
