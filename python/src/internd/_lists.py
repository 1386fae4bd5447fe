"""Columns whose rows are lists. Their values go as one flat column, row by row."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

from ._columns import Column, flat_column_of
from ._frames import Ids, Strings
from ._text import is_missing

_LIST_TYPES = (list, tuple, np.ndarray)


def _library_of(source: object) -> str:
    return type(source).__module__.partition(".")[0]


def _rows_of(source: Any) -> list[Any] | None:
    """The rows, if they are lists."""
    library = _library_of(source)
    if library == "pyarrow":
        return source.to_pylist() if "list<" in str(source.type) else None
    if library == "polars":
        return source.to_list() if source.dtype.is_nested() else None
    if library in ("pandas", "numpy") and (source.dtype.kind != "O" or source.ndim != 1):
        return None
    first = next((row for row in source if not is_missing(row)), None)
    return list(source) if isinstance(first, _LIST_TYPES) else None


class _Lists(Column):
    def __init__(self, source: Any, rows: list[Any]) -> None:
        super().__init__(source)
        self._rows = [None if is_missing(row) else row for row in rows]
        present = [row for row in self._rows if row is not None]
        if not all(isinstance(row, _LIST_TYPES) for row in present):
            raise TypeError("In a column of lists, each row is a list or is missing.")
        self._flat = column_of([value for row in present for value in row])

    def holds_ids(self) -> bool:
        return self._flat.holds_ids()

    def strings(self) -> Strings:
        return self._flat.strings()

    def ids(self) -> Ids:
        return self._flat.ids()

    def with_ids(self, ids: Ids) -> Any:
        return self._shaped(iter(self._flat.with_ids(ids)), are_ids=True)

    def with_strings(self, strings: Strings) -> Any:
        return self._shaped(iter(self._flat.with_strings(strings)), are_ids=False)

    def _shaped(self, values: Iterator[Any], are_ids: bool) -> Any:
        source = self.source
        rows = [None if row is None else [next(values) for _ in row] for row in self._rows]
        name = _library_of(source)
        library: Any = sys.modules[name]
        if name == "pandas":
            return library.Series(rows, index=source.index, name=source.name, dtype=object)
        if name == "numpy":
            return np.fromiter(rows, object, len(rows))
        if name == "polars":
            return library.Series(
                source.name, rows, library.List(library.UInt32) if are_ids else None
            )
        if name != "pyarrow":
            return rows
        array = library.array(rows, library.list_(library.uint32()) if are_ids else None)
        return library.chunked_array([array]) if hasattr(source, "chunks") else array


def column_of(source: object) -> Column:
    column = flat_column_of(source)
    rows = _rows_of(column.source)
    return column if rows is None else _Lists(column.source, rows)
