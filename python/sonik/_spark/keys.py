"""Key columns as they go to the holders, and the hash by which a row is known again."""

from collections.abc import Callable, Iterator

import pyarrow as pa
from pyspark.sql import Column, DataFrame, types
from pyspark.sql import functions as sql
from pyspark.sql.pandas.types import to_arrow_type

from sonik._options import Options

_TEXT = (types.StringType, types.CharType, types.VarcharType)
_UNORDERED = {"array", "interval", "map", "variant"}

#: The bytes that order a column by its collation.
SortKey = Callable[[str], Column]


class Keys:
    """The columns of a frame that a job reads."""

    def __init__(self, frame: DataFrame, options: Options) -> None:
        columns = frame.columns
        positions = options.key_columns(columns)
        #: The frame, under names that need no quoting and cannot clash with each other or with sonik's own.
        self.plain = frame.toDF(*(f"c{position}" for position in range(len(columns))))
        self._fields = {columns[position]: self.plain.schema[position] for position in positions}
        #: What the user calls the keys.
        self.labels = list(self._fields)

    def as_values(self) -> list[Column]:
        """The keys as they are, for a job that reads their text."""
        for label, field in self._fields.items():
            _check(field, label)
        return [sql.col(field.name) for field in self._fields.values()]

    def as_order(self, sort_key: SortKey | None) -> list[Column]:
        """The keys in a form that sonik orders as Spark does."""
        return [_ordered(field, label, sort_key).alias(field.name) for label, field in self._fields.items()]

    def row_hash(self) -> Column:
        fields = self._fields.values()
        parts = [part for field in fields for part, _ in _parts(sql.col(field.name), field.dataType)]
        # Spark's hash skips a null, so it would not notice a value that moved to another column.
        return sql.xxhash64(*(field.name for field in fields), *(part.isNull() for part in parts[1:]))

    def arrow_schema(self) -> pa.Schema:
        return pa.schema({label: arrow_type(field.dataType) for label, field in self._fields.items()})


def _ordered(field: types.StructField, label: str, sort_key: SortKey | None) -> Column:
    if sort_key is not None and _collation(field.dataType):
        return sort_key(field.name)
    _check(field, label)
    if isinstance(field.dataType, _TEXT):
        # Spark's text need not be valid UTF-8, and Arrow's must.
        return sql.col(field.name).cast("binary")
    if isinstance(field.dataType, types.YearMonthIntervalType):
        # PyArrow cannot hold these.
        return sql.col(field.name).cast("long")
    return sql.col(field.name)


def _check(field: types.StructField, label: str) -> None:
    for _, kind in _parts(sql.col(field.name), field.dataType):
        if kind.typeName() in _UNORDERED:
            raise ValueError(f"column {label!r} is of type {field.dataType.simpleString()}, which has no order")
        if collation := _collation(kind):
            raise ValueError(
                f"column {label!r} has the collation {collation}, which sonik cannot follow over Connect, in a struct, "
                f"for quantiles or beside an order of its own. Use collate(column, 'UTF8_BINARY') or lower(column)"
            )


def arrow_type(kind: types.DataType) -> pa.DataType:
    # Each version of Spark has its own way to be told the zone, which a struct may need too.
    if isinstance(kind, types.TimestampType):
        return pa.timestamp("us", "UTC")
    if isinstance(kind, types.StructType):
        return pa.struct([(field.name, arrow_type(field.dataType)) for field in kind.fields])
    return to_arrow_type(kind)


def _parts(column: Column, kind: types.DataType) -> Iterator[tuple[Column, types.DataType]]:
    """A column, and each field inside it."""
    yield column, kind
    if isinstance(kind, types.StructType):
        for field in kind.fields:
            yield from _parts(column.getField(field.name), field.dataType)


def _collation(kind: types.DataType) -> str | None:
    collation = getattr(kind, "collation", None)
    return None if collation == "UTF8_BINARY" else collation
