"""
Columns whose rows are lists. Such a column is taken apart into the offsets of its rows and one
column of all their values, which may hold lists in turn. The answer for those values is then cut
at the same offsets.
"""

from __future__ import annotations

import gc
import sys
from abc import abstractmethod
from functools import reduce
from itertools import compress, pairwise, repeat
from operator import iconcat, is_
from typing import Any

import numpy as np

from ._columns import Column, flat_column_of
from ._frames import Ids, Mask, Positions, Strings, offsets_of
from ._id_options import IdArray
from ._text import is_missing, values_of

_LIST_TYPES = (list, tuple, np.ndarray)


class _Lists(Column):
    """Row N is `values[offsets[N]:offsets[N + 1]]`. A missing row has no values."""

    def __init__(self, source: Any, values: Any, lengths: Positions, missing: Mask) -> None:
        super().__init__(source)
        self._values = column_of(values)
        self._offsets = offsets_of(lengths)
        self._missing = missing

    def holds_ids(self) -> bool:
        return self._values.holds_ids()

    def strings(self) -> Strings:
        return self._values.strings()

    def ids(self) -> Ids:
        return self._values.ids()

    def with_ids(self, ids: IdArray) -> Any:
        return self._rows_of(self._values.with_ids(ids))

    def with_strings(self, strings: Strings) -> Any:
        return self._rows_of(self._values.with_strings(strings))

    @abstractmethod
    def _rows_of(self, values: Any) -> Any:
        """Cuts the answer for the values into the rows of the source."""

    def _python_rows_of(self, values: Any) -> list[Any]:
        rows = _slices(values, self._offsets)
        for row in np.flatnonzero(self._missing).tolist():
            rows[row] = None
        return rows

    def _nested_python_rows_of(self, innermost: list[Any]) -> list[Any]:
        inner = self._values
        values = inner._nested_python_rows_of(innermost) if isinstance(inner, _Lists) else innermost
        return self._python_rows_of(values)


class _PythonLists(_Lists):
    """Rows that are Python objects: in a list, a NumPy array or a pandas Series."""

    def __init__(self, source: Any) -> None:
        rows = source if isinstance(source, list) else source.tolist()
        missing = np.zeros(len(rows), np.bool_)
        kinds = set(map(type, rows))
        gap_kinds = {kind for kind in kinds if not issubclass(kind, _LIST_TYPES)}
        for kind in gap_kinds:
            missing |= np.fromiter(map(is_, map(type, rows), repeat(kind)), np.bool_, len(rows))
        if missing.any():
            if not all(map(is_missing, compress(rows, missing.tolist()))):
                raise TypeError("In a column of lists, each row is a list or is missing.")
            rows = list(compress(rows, (~missing).tolist()))
        lengths = np.zeros(len(missing), np.int64)
        lengths[~missing] = np.fromiter(map(len, rows), np.int64, len(rows))
        # `tolist` is faster than iterating over an array.
        lists = map(np.ndarray.tolist, rows) if kinds - gap_kinds == {np.ndarray} else rows
        values: list[Any] = reduce(iconcat, lists, [])
        super().__init__(source, values, lengths, missing)

    def _rows_of(self, values: Any) -> Any:
        rows = self._python_rows_of(values)
        if isinstance(self.source, list):
            return rows
        array = _objects(rows)
        return array if isinstance(self.source, np.ndarray) else _series_like(self.source, array)


class _ArrowLists(_Lists):
    def __init__(self, source: Any) -> None:
        import pyarrow.compute as pc

        lengths = np.asarray(pc.list_value_length(source).fill_null(0))
        super().__init__(source, pc.list_flatten(source), lengths, np.asarray(source.is_null()))

    def _rows_of(self, values: Any) -> Any:
        import pyarrow as pa

        is_chunked = isinstance(self.source, pa.ChunkedArray)
        kind = pa.ListArray if self._offsets[-1] < 2**31 else pa.LargeListArray
        rows = kind.from_arrays(
            self._offsets,
            values.chunk(0) if is_chunked else values,
            mask=pa.array(self._missing) if self._missing.any() else None,
        )
        return pa.chunked_array([rows]) if is_chunked else rows


class _PandasArrowLists(_ArrowLists):
    """A Series that Arrow backs. Its answer holds Python lists, unless a dtype is asked for."""

    def __init__(self, series: Any) -> None:
        import pyarrow as pa

        super().__init__(pa.array(series.array))
        self._series = series

    def with_ids(self, ids: IdArray) -> Any:
        import pandas as pd

        if ids.requested_dtype is None:
            return self._series_of_lists(ids.to_numpy().tolist())
        return _series_like(self._series, pd.arrays.ArrowExtensionArray(super().with_ids(ids)))

    def with_strings(self, strings: Strings) -> Any:
        return self._series_of_lists(values_of(strings).tolist())

    def _series_of_lists(self, innermost: list[Any]) -> Any:
        return _series_like(self._series, _objects(self._nested_python_rows_of(innermost)))


class _PolarsLists(_Lists):
    """It uses polars alone, since pyarrow may not be installed."""

    def __init__(self, source: Any) -> None:
        import polars as pl

        lists = source.arr.to_list() if source.dtype == pl.Array else source
        missing = source.is_null().to_numpy()
        lengths = np.where(missing, 0, lists.list.len().fill_null(0).to_numpy())
        # An empty or missing row would explode into one null.
        values = lists.filter(pl.Series(lengths > 0)).explode()
        super().__init__(source, values, lengths, missing)

    def _rows_of(self, values: Any) -> Any:
        import polars as pl

        # polars can't make lists from offsets, so the values are grouped by their row's number.
        lengths = np.diff(self._offsets)
        row_numbers = pl.Series(np.repeat(np.arange(len(lengths), dtype=np.uint32), lengths))
        frame = pl.DataFrame({"row": row_numbers.set_sorted(), "values": values})
        rows = frame.group_by("row", maintain_order=True).agg("values")["values"]
        if len(rows) < len(lengths):
            # An empty row made no group, so it takes an empty list that is put after the groups.
            places = pl.Series(np.where(lengths > 0, np.cumsum(lengths > 0) - 1, len(rows)))
            rows = pl.concat([rows, values.clear().implode().alias(rows.name)])
            rows = rows.gather(places.scatter(np.flatnonzero(self._missing), None))
        return rows.alias(self.source.name)


def _slices(values: Any, offsets: Positions) -> list[Any]:
    """The garbage collector is paused, or it would scan the heap again and again as lists are made."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        return [values[start:end] for start, end in pairwise(offsets.tolist())]
    finally:
        if was_enabled:
            gc.enable()


def _objects(rows: list[Any]) -> Any:
    return np.fromiter(rows, object, len(rows))


def _series_like(series: Any, rows: Any) -> Any:
    return sys.modules["pandas"].Series(rows, series.index, name=series.name, dtype=rows.dtype)


def _is_arrow_list(kind: Any) -> bool:
    return str(kind).partition("<")[0].endswith(("list", "list_view"))


def _is_instance(source: object, module: str, *names: str) -> bool:
    return any(isinstance(source, getattr(sys.modules.get(module), name, ())) for name in names)


def _lists_of(source: Any) -> Column | None:
    """The column of lists that `source` is, if it is one."""
    if _is_instance(source, "pyarrow", "Array", "ChunkedArray"):
        return _ArrowLists(source) if _is_arrow_list(source.type) else None
    if _is_instance(source, "polars", "Series"):
        polars = sys.modules["polars"]
        return _PolarsLists(source) if source.dtype in (polars.List, polars.Array) else None
    if not isinstance(source, list):
        if _is_arrow_list(getattr(source.dtype, "pyarrow_dtype", None)):
            return _PandasArrowLists(source)
        if source.dtype.kind != "O" or source.ndim != 1:
            return None
    first = next((row for row in source if not is_missing(row)), None)
    return _PythonLists(source) if isinstance(first, _LIST_TYPES) else None


def column_of(source: object) -> Column:
    column = flat_column_of(source)
    return _lists_of(column.source) or column
