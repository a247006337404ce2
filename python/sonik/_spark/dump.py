"""Keys that leave the JVM as a file, which DumpRows.java writes. Spark's own way takes up to three times as long.

The file is a series of blocks. Each has:

1. Its number of rows, in 4 bytes, the highest first.
2. The *head* of each row, as Spark lays it out: a word of null flags for every 64 fields, then a word for each field.
   A value that fits starts its word. The word of a text has its length in the low 32 bits.
3. For each field that does not fit its word, the *tails*: all its values, as Arrow lays them out.
"""

import math
from enum import StrEnum
from functools import partial
from typing import BinaryIO

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame, types

from sonik._spark import jvm
from sonik._spark.keys import arrow_type
from sonik._spark.partitions import Batches, Feed

#: Not their subclasses: a type that Spark adds may lie otherwise in a row.
_SERVED = {
    types.BinaryType,
    types.BooleanType,
    types.ByteType,
    types.DateType,
    types.DayTimeIntervalType,
    types.DecimalType,
    types.DoubleType,
    types.FloatType,
    types.IntegerType,
    types.LongType,
    types.ShortType,
    types.StringType,
    types.TimestampNTZType,
    types.TimestampType,
}
_MOST_DIGITS_IN_A_WORD = 18
_WORD_BYTES = 8
_COUNT_BYTES = 4


class _Form(StrEnum):
    """Where a field's values are, by the letters that DumpRows.java knows."""

    WORD = "w"
    TEXT = "t"
    DECIMAL = "d"


def serves(keys: DataFrame) -> bool:
    return all(type(field.dataType) in _SERVED for field in keys.schema)


def feed(keys: DataFrame) -> Feed:
    schema = pa.schema({field.name: arrow_type(field.dataType) for field in keys.schema})
    forms = "".join(map(_form, schema.types))
    return Feed(jvm.map_partitions("DumpRows.java", keys, "path string", forms), partial(_read_files, schema))


def _form(kind: pa.DataType) -> _Form:
    if kind in (pa.binary(), pa.string()):
        return _Form.TEXT
    if pa.types.is_decimal(kind) and kind.precision > _MOST_DIGITS_IN_A_WORD:
        return _Form.DECIMAL
    return _Form.WORD


def _read_files(schema: pa.Schema, paths: Batches) -> Batches:
    for batch in paths:
        for path in batch["path"].to_pylist():
            with open(path, "rb") as file:
                while count := file.read(_COUNT_BYTES):
                    yield _read_block(file, int.from_bytes(count, "big"), schema)


def _read_block(file: BinaryIO, rows: int, schema: pa.Schema) -> pa.RecordBatch:
    flag_words = math.ceil(len(schema) / 64)
    head_words = flag_words + len(schema)
    heads = np.frombuffer(file.read(rows * head_words * _WORD_BYTES), np.int64).reshape(rows, head_words)
    flags, words = np.hsplit(heads, [flag_words])
    has_nulls = np.count_nonzero(flags) > 0
    columns = []
    for field, kind in enumerate(schema.types):
        validity = _validity(flags, field) if has_nulls else None
        values = _read_values(file, words[:, field].copy(), kind)
        columns.append(pa.Array.from_buffers(kind, rows, [validity, *values]))
    return pa.record_batch(columns, schema)


def _validity(flags: np.ndarray, field: int) -> pa.Buffer:
    word, bit = divmod(field, 64)
    is_null = (flags[:, word] >> bit) & 1
    return _bitmap(is_null == 0)


def _read_values(file: BinaryIO, words: np.ndarray, kind: pa.DataType) -> list[pa.Buffer]:
    match _form(kind):
        case _Form.WORD:
            return [_from_words(words, kind)]
        case _Form.DECIMAL:
            return [pa.py_buffer(file.read(len(words) * kind.byte_width))]
        case _Form.TEXT:
            offsets = np.zeros(len(words) + 1, np.int32)
            np.cumsum(words.astype(np.int32), out=offsets[1:])
            return [pa.py_buffer(offsets), pa.py_buffer(file.read(offsets[-1]))]


def _from_words(words: np.ndarray, kind: pa.DataType) -> pa.Buffer:
    if pa.types.is_boolean(kind):
        return _bitmap(_starts(words, 1))
    if pa.types.is_decimal(kind):
        # The word is the number without its point, so any scale will do.
        return pa.array(words).cast(pa.decimal128(38, 0)).buffers()[1]
    return pa.py_buffer(_starts(words, kind.byte_width))


def _starts(words: np.ndarray, width: int) -> np.ndarray:
    """The first `width` bytes of each word."""
    return np.ascontiguousarray(words.view(f"i{width}")[:: _WORD_BYTES // width])


def _bitmap(flags: np.ndarray) -> pa.Buffer:
    return pa.py_buffer(np.packbits(flags, bitorder="little"))
