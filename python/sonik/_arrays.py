"""Columns of NumPy, pandas, Polars and PyArrow as Arrow, and ranks as each library's own kind."""

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa


def is_a(value: object, library: str, *classes: str) -> bool:
    """`isinstance` for a library that may not be installed. If it is not imported, nothing is its instance."""
    module = sys.modules.get(library)
    return module is not None and isinstance(value, tuple(getattr(module, name) for name in classes))


def to_arrow(values: Any, label: str) -> pa.Array | pa.ChunkedArray:
    """The values, unrounded, with NaN kept apart from missing wherever the source keeps it apart."""
    try:
        return _convert(values)
    except (pa.ArrowException, OverflowError) as error:
        raise TypeError(f"cannot rank {label}: {error}. Give it one type of number, date or text") from error


def _convert(values: Any) -> pa.Array | pa.ChunkedArray:
    if isinstance(values, pa.Array | pa.ChunkedArray):
        return values
    if is_a(values, "polars", "Series"):
        return pa.chunked_array(values)
    if is_a(values, "pandas", "Series", "Index"):
        return _from_numpy(values.to_numpy()) if isinstance(values.dtype, np.dtype) else pa.array(values)
    if isinstance(values, np.ndarray):
        return _from_numpy(values)
    if isinstance(values, list | tuple | range):
        return _from_objects(values)
    raise TypeError(
        f"cannot rank a {type(values).__name__}: give a column or table of NumPy, pandas, Polars or PyArrow"
    )


def _from_numpy(values: np.ndarray) -> pa.Array | pa.ChunkedArray:
    if values.ndim != 1:
        raise ValueError(f"cannot rank an array of shape {values.shape}: give one dimension")
    missing = np.ma.getmaskarray(values) if np.ma.isMaskedArray(values) else None
    values = np.ma.getdata(values)
    # PyArrow would cut NumPy's strings short at their first zero byte.
    if values.dtype.kind in "OSUT":
        objects = values.astype(object, copy=False)
        return _from_objects(objects if missing is None else np.where(missing, np.array(None), objects))
    values = values.astype(values.dtype.newbyteorder("="), copy=False)
    if values.dtype.kind in "Mm" and np.datetime_data(values.dtype) not in [(unit, 1) for unit in _ARROW_UNITS]:
        missing = np.isnat(values) if missing is None else np.isnat(values) | missing
        values = values.view(np.int64)
    return pa.array(values, mask=missing)


_ARROW_UNITS = ("s", "ms", "us", "ns")


def _from_objects(values: Sequence[object] | np.ndarray) -> pa.Array | pa.ChunkedArray:
    # pandas marks a missing string with NaN. Among floats, only `nan=` decides what NaN is.
    array = pa.array(values, from_pandas=True)
    if array.null_count and (pa.types.is_floating(array.type) or pa.types.is_null(array.type)):
        gaps = array.is_null().to_numpy(zero_copy_only=False)
        nans = gaps & np.array([isinstance(value, float | np.floating) for value in values])
        if nans.any():
            return pa.array(array.cast(pa.float64()).to_numpy(zero_copy_only=False), mask=gaps & ~nans)
    return array


def pandas_keys(frame: Any, positions: Sequence[int]) -> pa.Table:
    """Some columns of a pandas DataFrame."""
    labels = [str(frame.columns[position]) for position in positions]
    columns = [to_arrow(frame.iloc[:, at], f"column {label!r}") for at, label in zip(positions, labels, strict=True)]
    return pa.table(columns, names=labels)


def to_numpy(ranks: pa.ChunkedArray) -> np.ndarray:
    """An array that its user may write to. With a missing rank it holds floats, and NaN there."""
    array: np.ndarray = ranks.to_numpy()
    return np.require(array, requirements="W")


def to_pandas(ranks: pa.ChunkedArray) -> Any:
    """Whole ranks as `Int64`, whether or not one is missing, and fractions as `float64`."""
    if pa.types.is_floating(ranks.type):
        return to_numpy(ranks)
    import pandas as pd

    if ranks.null_count == 0:
        return pd.arrays.IntegerArray(to_numpy(ranks), np.zeros(len(ranks), dtype=bool))
    return pd.arrays.IntegerArray(to_numpy(ranks.fill_null(0)), to_numpy(ranks.is_null()))


def with_ranks(frame: Any, ranks: pa.ChunkedArray, name: str, *, only_ranked: bool) -> Any:
    """A pandas DataFrame with one more column."""
    frame = frame.copy(deep=False)
    frame[name] = to_pandas(ranks)
    return frame[ranks.is_valid().to_numpy()] if only_ranked else frame
