"""What a task asks of a holder."""

import itertools
import os
import uuid
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple, cast

import pyarrow as pa

from sonik._remote import Receipt
from sonik._spark import channel, holder, process
from sonik._spark.call import Call
from sonik._spark.channel import Place


class Held(NamedTuple):
    """A partition in a holder."""

    holder: Place
    receipt: Receipt
    #: The file on the holder's disk with each row's hash, if it came with one.
    hashes: Path


def hold(call: Call, labels: list[str], batches: Iterator[pa.RecordBatch]) -> Held:
    """Hands a partition to this executor's holder. A batch starts with the keys for `labels`, and may have `hash`."""
    keys = process.scratch_folder(call.name) / uuid.uuid4().hex
    hashes = keys.with_suffix(".hashes")
    try:
        with ThreadPoolExecutor(1) as meanwhile:
            started = meanwhile.submit(_holder_here, call)
            rows = _write(labels, batches, keys, hashes)
        place = started.result()
        host, port, ticket = channel.call(call.secret, place, "hold", keys)
        return Held(place, Receipt(host, port, ticket, rows), hashes)
    finally:
        keys.unlink(missing_ok=True)


def rank_ranges(call: Call, ranges: list[bytes]) -> list[bytes]:
    """Has this executor's holder rank them, since it needs no network for its own part of each."""
    with call.attended():
        return cast("list[bytes]", channel.call(call.secret, _holder_here(call), "rank_ranges", ranges))


def take_back(call: Call, held: Held, rank_type: pa.DataType) -> pa.Table:
    """The `hash` and the `rank` of each row of a partition that has been ranked."""
    hashes, stream = _mapped(call, held) if _is_near(held) else _fetched(call, held)
    ranks = pa.ipc.open_stream(stream).read_all().column(0)
    hash_column = pa.Array.from_buffers(pa.int64(), held.receipt.rows, [None, hashes])
    return pa.table({"hash": hash_column, "rank": ranks.cast(rank_type)})


def _is_near(held: Held) -> bool:
    """Whether this task shares a disk with the holder. No two files have the same name."""
    return os.access(held.hashes, os.R_OK)


def _mapped(call: Call, held: Held) -> tuple[pa.Buffer, pa.Buffer]:
    ranks: Path = channel.call(call.secret, held.holder, "write_ranks", held.receipt.ticket)
    try:
        with pa.memory_map(str(held.hashes)) as hash_file, pa.memory_map(str(ranks)) as rank_file:
            return hash_file.read_buffer(), rank_file.read_buffer()
    finally:
        ranks.unlink(missing_ok=True)


def _fetched(call: Call, held: Held) -> tuple[pa.Buffer, pa.Buffer]:
    hashes, ranks = channel.call(call.secret, held.holder, "hashes_and_ranks", held.hashes, held.receipt.ticket)
    return pa.py_buffer(hashes), pa.py_buffer(ranks)


def _write(labels: list[str], batches: Iterator[pa.RecordBatch], keys: Path, hashes: Path) -> int:
    """Returns the number of rows."""

    def keys_of(batch: pa.RecordBatch) -> pa.RecordBatch:
        named = batch.select(range(len(labels))).rename_columns(labels)
        for label, column in zip(labels, named.columns, strict=True):
            _check_text(label, column)
        return named

    first = next(batches)
    rows = 0
    with (
        pa.OSFile(str(keys), "wb") as key_file,
        pa.ipc.new_stream(key_file, keys_of(first).schema) as key_stream,
        hashes.open("wb") as hash_file,
    ):
        for batch in itertools.chain([first], batches):
            key_stream.write_batch(keys_of(batch))
            if "hash" in batch.schema.names:
                hash_file.write(batch["hash"].to_numpy().data)
            rows += len(batch)
    return rows


def _check_text(label: str, column: pa.Array) -> None:
    try:
        column.validate(full=True)
    except pa.ArrowInvalid as error:
        if "UTF8" not in str(error):
            raise
        raise ValueError(f"column {label!r} has text that is not valid UTF-8. Cast it to binary") from None


def _holder_here(call: Call) -> Place:
    return cast("Place", process.start_once(holder.__name__, process.scratch_folder(call.name), call))
