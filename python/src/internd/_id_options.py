"""How `intern` and `lookup` give their ids: in which integer type, and what fills the gaps."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._frames import MISSING, Ids, Mask

# pandas, polars, Arrow and PyTorch print their integer types so: "UInt32", "torch.int64".
_INTEGER_TYPE_NAME = re.compile(r"(?:torch\.)?(u?int(?:8|16|32|64))(?:\[pyarrow\])?")


@dataclass(frozen=True)
class IdArray:
    """Ids in their final integer type."""

    #: A gap holds the type's largest number, so that indexing with it fails if the mask is lost.
    numbers: NDArray[Any]
    missing: Mask
    #: The `dtype` argument as the caller gave it, or None.
    requested_dtype: Any

    def to_numpy(self) -> NDArray[Any]:
        if not self.missing.any():
            return self.numbers
        largest = np.iinfo(self.numbers.dtype).max
        return np.ma.masked_array(self.numbers, self.missing, fill_value=largest)


def _integer_type(dtype: Any) -> np.dtype[Any]:
    name = _INTEGER_TYPE_NAME.fullmatch(str(dtype).lower())
    try:
        parsed: np.dtype[Any] = np.dtype(name[1] if name else dtype)
    except (TypeError, ValueError):
        parsed = np.dtype(object)
    if parsed.kind not in "iu":
        raise TypeError(f'dtype must be an integer type, such as "int64", not {dtype!r}.')
    return parsed.newbyteorder("=")


def _optional_integer(name: str, value: object) -> int | None:
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, (int, np.integer)):
        raise TypeError(f"{name} must be an integer, not {type(value).__name__}.")
    return int(value)


def _fits(number: int | None, dtype: Any) -> bool:
    return number is None or np.iinfo(dtype).min <= number <= np.iinfo(dtype).max


class IdOptions:
    """The options of one call. They are checked first, so that a bad one interns nothing."""

    def __init__(
        self,
        dtype: Any = None,
        *,
        default: int | None = None,
        missing: int | None = None,
        below: int | None = None,
    ) -> None:
        self._requested_dtype = dtype
        self._default = _optional_integer("default", default)
        self._missing = _optional_integer("missing", missing)
        self._below = _optional_integer("below", below)
        if self._below is not None and self._below < 0:
            raise ValueError("below must be at least 0.")
        fillers = {"default": self._default, "missing": self._missing}
        if dtype is None:
            dtype = "uint32" if all(_fits(each, "uint32") for each in fillers.values()) else "int64"
        self._dtype = _integer_type(dtype)
        for name, filler in fillers.items():
            if not _fits(filler, self._dtype):
                raise ValueError(f"{name} must fit the dtype, and {filler} is no {self._dtype}.")

    def apply(self, ids: Ids, was_missing: Mask) -> IdArray:
        """`ids` are the server's answers. `was_missing` marks the rows that had no value."""
        gaps = ids >= (MISSING if self._below is None else min(self._below, MISSING))
        if not _fits(MISSING, self._dtype):
            largest = int(ids.max(initial=0, where=~gaps))
            if not _fits(largest, self._dtype):
                raise OverflowError(f"The id {largest} is no {self._dtype}. Give a wider dtype.")
        numbers = ids.astype(self._dtype, copy=False)
        if gaps.any():
            numbers = numbers.copy()
            for filler, rows in (
                (self._default, gaps & ~was_missing),
                (self._missing, was_missing),
            ):
                numbers[rows] = np.iinfo(self._dtype).max if filler is None else filler
                gaps[rows] = filler is None
        return IdArray(numbers, gaps, self._requested_dtype)
