"""Ranks data that is in this process."""

from typing import Any

import numpy as np
import pyarrow as pa

from sonik._arrays import is_a, pandas_keys, to_arrow, to_numpy, to_pandas, with_ranks
from sonik._options import Names, Nan, Nulls, Options, check_flag, names


def rank(
    values: Any,
    *,
    by: Names | None = None,
    method: str = "dense",
    descending: bool = False,
    pct: bool = False,
    partition_by: Any = None,
    nulls: Nulls = "keep",
    nan: Nan = "missing",
    top: int | None = None,
    name: str | None = None,
) -> Any:
    """Ranks a column or a table of NumPy, pandas, Polars or PyArrow, and returns the same kind.

    A column gives its ranks. A table gives the table with one more column. An index is kept.

    Args:
        values: The column or the table.
        by: For a table, its keys: each `column[:asc|:desc][:nulls-first|:nulls-last]`.
        method: `dense`, `min`, `max`, `average`, `ordinal`, `percent-rank`, `cume-dist` or `ntile:N`.
        descending: For a column, give the largest value rank 1.
        pct: Divide by the number of ranked rows; for `dense`, by the highest rank.
        partition_by: Rank within groups. For a table, names of columns; for a column, a column of group labels.
        nulls: `keep` gives a missing key no rank. `first` and `last` tie such keys at that end.
        nan: NaN is `missing`, or the `largest` value.
        top: Rank only the rows whose `min` rank is at most this. A table loses its other rows.
        name: The new column's name. By default a table's is `rank`, and a Series keeps its own.
    """
    check_flag("descending", descending)
    new_name = "rank" if name is None else name
    if _is_table(values):
        if descending:
            raise ValueError("descending= is for a column. Give a table's key its direction: by='column:desc'")
        groups = names("partition_by", partition_by)
        return _rank_table(values, Options(names("by", by), groups, method, pct, nulls, nan, top, new_name))
    if by is not None:
        raise ValueError("by= names a table's columns, and this is a single column. Leave it out")
    keys = {"values": to_arrow(values, "the values")}
    if partition_by is not None:
        keys["partition_by"] = _group_labels(partition_by, values)
    key = "values:desc" if descending else "values"
    options = Options([key], list(keys)[1:], method, pct, nulls, nan, top, "rank")
    return _like(values, options.rank([pa.table(keys)])[0], name)


def _is_table(values: object) -> bool:
    is_frame = is_a(values, "pandas", "DataFrame") or is_a(values, "polars", "DataFrame")
    return is_frame or isinstance(values, pa.Table | pa.RecordBatch)


def _rank_table(table: Any, options: Options) -> Any:
    is_cut = options.top is not None
    if is_a(table, "pandas", "DataFrame"):
        [ranks] = options.rank([pandas_keys(table, options.key_columns(table.columns))])
        return with_ranks(table, ranks, options.name, only_ranked=is_cut)
    if is_a(table, "polars", "DataFrame"):
        columns = [table.to_series(position) for position in options.key_columns(table.columns)]
        keys = {column.name: to_arrow(column, f"column {column.name!r}") for column in columns}
        series = _like(columns[0], options.rank([pa.table(keys)])[0], options.name)
        table = table.with_columns(series)
        return table.filter(series.is_not_null()) if is_cut else table
    ranks = options.rank([table.select(options.key_columns(table.column_names))])[0].combine_chunks()
    table = table.append_column(options.name, ranks)
    return table.filter(ranks.is_valid()) if is_cut else table


def _group_labels(labels: Any, values: Any) -> pa.Array | pa.ChunkedArray:
    if isinstance(labels, str):
        raise TypeError("partition_by= takes a column of group labels here. To name a column, rank its table")
    if is_a(labels, "pandas", "Series") and is_a(values, "pandas", "Series") and not labels.index.equals(values.index):
        raise ValueError("partition_by= has another index than the values. Align it first, with reindex")
    array = to_arrow(labels, "partition_by=")
    if len(array) != len(values):
        raise ValueError(f"partition_by= has {len(array)} labels for {len(values)} values")
    return array


def _like(values: Any, ranks: pa.ChunkedArray, name: str | None) -> Any:
    if isinstance(values, pa.ChunkedArray):
        return ranks
    if isinstance(values, pa.Array):
        return ranks.combine_chunks()
    if is_a(values, "polars", "Series"):
        import polars as pl

        return pl.Series(values.name if name is None else name, ranks)
    if is_a(values, "pandas", "Series", "Index"):
        import pandas as pd

        label = values.name if name is None else name
        if isinstance(values, pd.Index):
            return pd.Index(to_pandas(ranks), name=label, copy=False)
        return pd.Series(to_pandas(ranks), index=values.index, name=label, copy=False)
    if np.ma.isMaskedArray(values):
        return np.ma.masked_array(to_numpy(ranks.fill_null(0)), to_numpy(ranks.is_null()))
    return to_numpy(ranks)
