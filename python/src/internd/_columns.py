"""
Each kind of input, and how to answer in it. pandas, polars and pyarrow are imported only once a
caller has handed us one of their objects.
"""

from __future__ import annotations

import sys
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from collections.abc import Set as AbstractSet
from typing import Any

import numpy as np

from ._frames import Ids, Strings, offsets_of
from ._id_options import IdArray
from ._text import checked_ids, is_missing, strings_of, to_bytes, values_of


class Column(ABC):
    def __init__(self, source: Any) -> None:
        self.source = source

    @abstractmethod
    def holds_ids(self) -> bool: ...

    @abstractmethod
    def strings(self) -> Strings: ...

    @abstractmethod
    def ids(self) -> Ids: ...

    @abstractmethod
    def with_ids(self, ids: IdArray) -> Any: ...

    @abstractmethod
    def with_strings(self, strings: Strings) -> Any: ...


def _not_strings(kind: object) -> TypeError:
    return TypeError(f"A value is a str or bytes, not {kind}. Convert the column first.")


class _List(Column):
    def holds_ids(self) -> bool:
        first = next((each for each in self.source if not is_missing(each)), None)
        return isinstance(first, (int, np.integer))

    def strings(self) -> Strings:
        return strings_of(self.source)

    def ids(self) -> Ids:
        count = len(self.source)
        if set(map(type, self.source)) == {int}:
            missing = np.zeros(count, np.bool_)
        else:
            missing = np.fromiter(map(is_missing, self.source), np.bool_, count)
        return checked_ids(np.fromiter(self.source, object, count), missing)

    def with_ids(self, ids: IdArray) -> Any:
        # A list has no dtype, so a caller who names one gets an array.
        return ids.to_numpy().tolist() if ids.requested_dtype is None else ids.to_numpy()

    def with_strings(self, strings: Strings) -> Any:
        return values_of(strings).tolist()


class _One(_List):
    def with_ids(self, ids: IdArray) -> Any:
        return ids.to_numpy().tolist()[0]

    def with_strings(self, strings: Strings) -> Any:
        return super().with_strings(strings)[0]


class _NumPy(Column):
    def holds_ids(self) -> bool:
        return self.source.dtype.kind in "iu" or _List(self.source.ravel().tolist()).holds_ids()

    def strings(self) -> Strings:
        if self.source.dtype.kind not in "OUSTf" and self.source.size > 0:
            raise _not_strings(self.source.dtype)
        return strings_of(self.source.ravel().tolist())

    def ids(self) -> Ids:
        flat = self.source.ravel()
        if flat.dtype == object:
            return _List(flat.tolist()).ids()
        return checked_ids(np.asarray(flat), np.ma.getmaskarray(flat))

    def with_ids(self, ids: IdArray) -> Any:
        return ids.to_numpy().reshape(self.source.shape)

    def with_strings(self, strings: Strings) -> Any:
        return values_of(strings).reshape(self.source.shape)


class _Arrow(Column):
    def holds_ids(self) -> bool:
        import pyarrow as pa

        return bool(pa.types.is_integer(self.source.type))

    def strings(self) -> Strings:
        import pyarrow as pa

        kind = self.source.type
        values = kind.value_type if pa.types.is_dictionary(kind) else kind
        if not any(word in str(values).split("<")[0] for word in ("string", "binary", "null")):
            raise _not_strings(kind)
        return Strings.join([self._strings_of(chunk) for chunk in self._chunks() if len(chunk) > 0])

    def ids(self) -> Ids:
        import pyarrow as pa

        source = self.source
        missing = np.asarray(source.is_null())
        numbers = source.fill_null(0) if pa.types.is_integer(source.type) else source
        return checked_ids(np.asarray(numbers), missing)

    def with_ids(self, ids: IdArray) -> Any:
        import pyarrow as pa

        return self._shaped(pa.array(ids.numbers, mask=ids.missing))

    def with_strings(self, strings: Strings) -> Any:
        import pyarrow as pa

        array = strings.to_arrow()
        is_small = len(strings.data) < 2**31
        try:
            return self._shaped(array.cast(pa.string() if is_small else pa.large_string()))
        except pa.ArrowInvalid:
            # An Arrow array has one type, so one string that is not UTF-8 makes all of them bytes.
            return self._shaped(array.cast(pa.binary()) if is_small else array)

    def _chunks(self) -> list[Any]:
        return list(getattr(self.source, "chunks", [self.source]))

    def _shaped(self, array: Any) -> Any:
        import pyarrow as pa

        return pa.chunked_array([array]) if isinstance(self.source, pa.ChunkedArray) else array

    @staticmethod
    def _strings_of(chunk: Any) -> Strings:
        import pyarrow as pa

        if pa.types.is_dictionary(chunk.type):
            chunk = chunk.dictionary.cast(pa.large_binary()).take(chunk.indices)
        chunk = chunk.cast(pa.large_binary())
        # A null may stand over any bytes.
        filled = chunk.fill_null(b"") if chunk.null_count > 0 else chunk
        _, offsets, data = filled.buffers()
        return Strings(
            np.frombuffer(data or b"", np.uint8),
            np.frombuffer(offsets, np.int64, len(filled) + 1, filled.offset * 8),
            np.asarray(chunk.is_null()),
        )


class _Pandas(Column):
    def holds_ids(self) -> bool:
        dtype = self.source.dtype
        return dtype.kind in "iu" or _List(self.source.dropna().head(1).tolist()).holds_ids()

    def strings(self) -> Strings:
        source = self.source
        if getattr(source.dtype, "storage", "").startswith("pyarrow"):
            import pyarrow as pa

            return _Arrow(pa.array(source.array)).strings()
        missing = source.isna().to_numpy()
        if source.dtype.kind not in "OUS" and not missing.all():
            raise _not_strings(source.dtype)
        present = strings_of(source[~missing].to_numpy(object).tolist())
        lengths = np.zeros(len(source), np.int64)
        lengths[~missing] = np.diff(present.offsets)
        return Strings(present.data, offsets_of(lengths), missing)

    def ids(self) -> Ids:
        source = self.source
        is_integer = source.dtype.kind in "iu"
        numbers = source.fillna(0).to_numpy() if is_integer else source.to_numpy(object)
        return checked_ids(numbers, source.isna().to_numpy())

    def with_ids(self, ids: IdArray) -> Any:
        import pandas as pd

        # pandas names its nullable types "UInt32" and "int64[pyarrow]", and NumPy's "int64".
        name = "UInt" if ids.requested_dtype is None else str(ids.requested_dtype)
        if not (ids.missing.any() or name.startswith(("Int", "UInt")) or "[pyarrow]" in name):
            return self._series(ids.numbers)
        nullable = self._series(pd.arrays.IntegerArray(ids.numbers, ids.missing))
        return nullable.astype(name) if "[pyarrow]" in name else nullable

    def with_strings(self, strings: Strings) -> Any:
        return self._series(values_of(strings), object)

    def _series(self, values: Any, dtype: Any = None) -> Any:
        import pandas as pd

        return pd.Series(values, index=self.source.index, name=self.source.name, dtype=dtype)


class _Polars(Column):
    def holds_ids(self) -> bool:
        return bool(self.source.dtype.is_integer())

    def strings(self) -> Strings:
        import polars as pl

        source = self.source
        if source.dtype == pl.Binary:
            return strings_of(source.to_list())
        if source.dtype not in (pl.String, pl.Categorical, pl.Enum, pl.Null):
            raise _not_strings(source.dtype)
        texts = source.cast(pl.String).fill_null("")
        data = np.frombuffer(texts.str.join("").cast(pl.Binary).item(), np.uint8)
        return Strings(
            data, offsets_of(texts.str.len_bytes().to_numpy()), source.is_null().to_numpy()
        )

    def ids(self) -> Ids:
        source = self.source
        numbers = source.fill_null(0) if source.dtype.is_integer() else source
        return checked_ids(numbers.to_numpy(), source.is_null().to_numpy())

    def with_ids(self, ids: IdArray) -> Any:
        import polars as pl

        series = pl.Series(self.source.name, ids.numbers)
        return series.scatter(np.flatnonzero(ids.missing), None) if ids.missing.any() else series

    def with_strings(self, strings: Strings) -> Any:
        import polars as pl

        values = values_of(strings).tolist()
        try:
            return pl.Series(self.source.name, values, pl.String)
        except (TypeError, UnicodeError):
            # As in Arrow, one string that is not UTF-8 makes all of them bytes.
            as_bytes = [None if each is None else to_bytes(each) for each in values]
            return pl.Series(self.source.name, as_bytes, pl.Binary)


_LIBRARY_KINDS: tuple[tuple[str, str, type[Column]], ...] = (
    ("numpy", "ndarray", _NumPy),
    ("pandas", "Series", _Pandas),
    ("polars", "Series", _Polars),
    ("pyarrow", "Array", _Arrow),
    ("pyarrow", "ChunkedArray", _Arrow),
)


def flat_column_of(source: object) -> Column:
    for module, name, kind in _LIBRARY_KINDS:
        if isinstance(source, getattr(sys.modules.get(module), name, ())):
            return kind(source)
    if isinstance(source, (str, bytes, bytearray, memoryview)) or not isinstance(source, Iterable):
        return _One([source])
    # A table or a dict would give its labels, and a set has no order for an answer to follow.
    if isinstance(source, (Mapping, AbstractSet)) or hasattr(source, "columns"):
        raise TypeError(f"Give one value, a list or one column, not a {type(source).__name__}.")
    return _List(source if isinstance(source, list) else list(source))
