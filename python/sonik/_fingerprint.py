"""A digest of a partition's keys, which tells whether it is still the partition that was ranked."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sonik import _native

#: The digest takes copies. Under Dask's settings for malloc, each larger one would get fresh pages from the system.
_COPY_BYTES = 1 << 15


def fingerprint(keys: pa.Table) -> bytes:
    """It depends on the values and their order, and not on how they lie in memory."""
    digest = _native.Digest()
    for column in keys.columns:
        for piece in _pieces(column):
            data = np.frombuffer(piece, np.uint8)
            for start in range(0, len(data), _COPY_BYTES):
                digest.update(data[start : start + _COPY_BYTES].tobytes())
    return digest.finish()


def _pieces(column: pa.ChunkedArray) -> Iterator[bytes | memoryview]:
    kind = column.type
    yield f"{len(column)} of {kind}".encode()
    if isinstance(kind, pa.BaseExtensionType):
        yield from _pieces(pa.chunked_array([chunk.storage for chunk in column.chunks], kind.storage_type))
    elif pa.types.is_dictionary(kind):
        yield from _dictionary_pieces(column.combine_chunks())
    elif pa.types.is_run_end_encoded(kind):
        yield from _pieces(pc.run_end_decode(column))
    elif pa.types.is_string_view(kind) or pa.types.is_binary_view(kind):
        yield from _pieces(column.cast(pa.large_binary()))
    elif column.null_count:
        # What lies under a null is arbitrary.
        yield column.is_null().to_numpy().data
        yield from _value_pieces(column.drop_null())
    else:
        yield from _value_pieces(column)


def _dictionary_pieces(column: pa.DictionaryArray) -> Iterator[bytes | memoryview]:
    # Only an ordered dictionary's codes mean anything. Another's may follow the order of first appearance.
    parts = [column.dictionary, column.indices] if column.type.ordered else [column.dictionary_decode()]
    for part in parts:
        yield from _pieces(pa.chunked_array([part]))


def _value_pieces(column: pa.ChunkedArray) -> Iterator[bytes | memoryview]:
    kind = column.type
    if len(column) == 0:
        return
    if pa.types.is_struct(kind):
        for field in column.flatten():
            yield from _pieces(field)
    elif pa.types.is_boolean(kind):
        yield column.to_numpy().data
    elif kind in (pa.string(), pa.large_string(), pa.binary(), pa.large_binary()):
        yield from _text_pieces(column.cast(pa.large_binary()))
    # Other nested types have no order, and the ranking will say so.
    elif not pa.types.is_nested(kind):
        for chunk in filter(len, column.chunks):
            yield memoryview(chunk.buffers()[1].slice(chunk.offset * kind.byte_width, len(chunk) * kind.byte_width))


def _text_pieces(column: pa.ChunkedArray) -> Iterator[bytes | memoryview]:
    yield pc.binary_length(column).to_numpy().data
    for chunk in filter(len, column.chunks):
        _, offsets, text = chunk.buffers()
        start, end = np.frombuffer(offsets, np.int64, chunk.offset + len(chunk) + 1)[[chunk.offset, -1]]
        yield memoryview(text.slice(start, end - start)) if end > start else b""
