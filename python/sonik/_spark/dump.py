"""Keys of a fixed width, which leave the JVM as a file of Spark's binary rows.

Spark's own way to Python writes each value to Arrow by itself, which takes longer than reading it from Parquet.

A row is a word of null flags for every 64 fields, and then a word for each field. A shorter value starts its word.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame, types

from sonik._spark import jvm
from sonik._spark.keys import arrow_type
from sonik._spark.partitions import Feed

_IN_ONE_WORD = (
    types.BooleanType,
    types.IntegralType,
    types.FloatType,
    types.DoubleType,
    types.DateType,
    types.TimestampType,
    types.TimestampNTZType,
    types.DayTimeIntervalType,
)
_MOST_DIGITS_IN_ONE_WORD = 18
_WORD_BYTES = 8
_BATCH_ROWS = 1 << 15


def serves(keys: DataFrame) -> bool:
    return all(_is_one_word(field.dataType) for field in keys.schema)


def feed(keys: DataFrame) -> Feed:
    schema = pa.schema({field.name: arrow_type(field.dataType) for field in keys.schema})
    paths = jvm.map_partitions("DumpRows.java", keys, "path string", _row_words(schema) * _WORD_BYTES)
    return Feed(paths, partial(_read, schema))


def _is_one_word(kind: types.DataType) -> bool:
    if isinstance(kind, types.DecimalType):
        return kind.precision <= _MOST_DIGITS_IN_ONE_WORD
    return isinstance(kind, _IN_ONE_WORD)


def _row_words(schema: pa.Schema) -> int:
    return -(-len(schema) // 64) + len(schema)


def _read(schema: pa.Schema, paths: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    buffer = np.empty((_BATCH_ROWS, _row_words(schema)), np.int64)
    for batch in paths:
        for path in batch["path"].to_pylist():
            with open(path, "rb") as file:
                while filled := file.readinto(buffer.data):
                    yield _to_arrow(buffer[: filled // buffer[0].nbytes], schema)


def _to_arrow(rows: np.ndarray, schema: pa.Schema) -> pa.RecordBatch:
    flags, fields = np.hsplit(rows, [rows.shape[1] - len(schema)])
    has_nulls = np.count_nonzero(flags) > 0
    columns = []
    for index, kind in enumerate(schema.types):
        validity = _validity(flags, index) if has_nulls else None
        values = _values(fields[:, index].copy(), kind)
        columns.append(pa.Array.from_buffers(kind, len(rows), [validity, values]))
    return pa.record_batch(columns, schema)


def _validity(flags: np.ndarray, field: int) -> pa.Buffer:
    word, bit = divmod(field, 64)
    is_null = (flags[:, word] >> bit) & 1
    return _bitmap(is_null == 0)


def _values(words: np.ndarray, kind: pa.DataType) -> pa.Buffer:
    if pa.types.is_boolean(kind):
        return _bitmap(words != 0)
    if pa.types.is_decimal(kind):
        # The word is the number without its point, so any scale will do.
        return pa.array(words).cast(pa.decimal128(38, 0)).buffers()[1]
    starts = words.view(f"i{kind.byte_width}")[:: _WORD_BYTES // kind.byte_width]
    return pa.py_buffer(np.ascontiguousarray(starts))


def _bitmap(flags: np.ndarray) -> pa.Buffer:
    return pa.py_buffer(np.packbits(flags, bitorder="little"))
