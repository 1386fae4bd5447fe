"""Between Python's values and bytes. Text is WTF-8, so a lone surrogate survives."""

from __future__ import annotations

import math
import re
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from ._frames import MISSING, Ids, Strings, offsets_of

Value = str | bytes

_SURROGATE_PAIR = re.compile("[\ud800-\udbff][\udc00-\udfff]")


def is_missing(value: object) -> bool:
    if isinstance(value, (float, np.floating)):
        return math.isnan(value)
    return (
        value is None
        or value is np.ma.masked
        or value is getattr(sys.modules.get("pandas"), "NA", None)
    )


def to_bytes(value: object) -> bytes:
    if isinstance(value, (bytes, bytearray, memoryview)):
        return bytes(value)
    if not isinstance(value, str):
        raise TypeError(f"A value is a str or bytes, not {type(value).__name__}.")
    try:
        return value.encode()
    except UnicodeEncodeError:
        # Two surrogates that make a pair are one character, as they are in JSON.
        paired = value.encode("utf-16-le", "surrogatepass").decode("utf-16-le", "surrogatepass")
        return paired.encode("utf-8", "surrogatepass")


def to_value(data: bytes) -> Value:
    try:
        text = data.decode("utf-8", "surrogatepass")
    except UnicodeDecodeError:
        return data
    return data if _SURROGATE_PAIR.search(text) else text


def strings_of(values: Sequence[Any]) -> Strings:
    """Plain text is encoded all at once, and cut where the NULs put between the values fall."""
    count = len(values)
    try:
        joined = np.frombuffer("\0".join(values).encode(), np.uint8)
    except (TypeError, UnicodeEncodeError):
        pass
    else:
        is_cut = joined == 0
        cuts = np.flatnonzero(is_cut)
        if len(cuts) == count - 1:
            lengths = np.diff(cuts, prepend=-1, append=len(joined)) - 1
            return Strings(joined[~is_cut], offsets_of(lengths), np.zeros(count, np.bool_))
    missing = np.fromiter(map(is_missing, values), np.bool_, count)
    encoded = [b"" if gap else to_bytes(value) for value, gap in zip(values, missing, strict=True)]
    lengths = np.fromiter(map(len, encoded), np.int64, count)
    return Strings(np.frombuffer(b"".join(encoded), np.uint8), offsets_of(lengths), missing)


def _all_text(strings: Strings) -> list[str] | None:
    if not strings.own_data.all():
        return None
    parted = np.insert(strings.own_data, strings.offsets[1:-1] - strings.offsets[0], 0)
    try:
        return parted.tobytes().decode().split("\0")[: len(strings)]
    except UnicodeDecodeError:
        return None


def values_of(strings: Strings) -> np.ndarray[Any, np.dtype[np.object_]]:
    values = np.empty(len(strings), object)
    texts = _all_text(strings)
    if texts is None:
        data, offsets = strings.data.tobytes(), strings.offsets.tolist()
        pieces = map(data.__getitem__, map(slice, offsets, offsets[1:]))
        values[:] = list(map(to_value, pieces))
    else:
        values[:] = texts
    values[strings.missing] = None
    return values


def checked_ids(numbers: np.ndarray[Any, Any], missing: np.ndarray[Any, Any]) -> Ids:
    """pandas turns a column of ids with gaps into floats, so whole ones are ids, and NaN is a gap."""
    if numbers.dtype == object:
        kinds = set(map(type, numbers[~missing]))
        for kind in kinds:
            if kind is bool or not issubclass(kind, (int, np.integer, float, np.floating)):
                raise TypeError(f"An id is an integer, not {kind.__name__}.")
        if any(issubclass(kind, (float, np.floating)) for kind in kinds):
            numbers = np.where(missing, np.nan, numbers).astype(np.float64)
    elif numbers.dtype.kind not in "iuf" and not missing.all():
        raise TypeError(f"An id is an integer, not {numbers.dtype}.")
    if numbers.dtype.kind == "f":
        missing = missing | np.isnan(numbers)
        given = numbers[~missing]
        # Past this, a narrow float may have been rounded to another id.
        exact = 2.0 ** (np.finfo(numbers.dtype).nmant + 1)
        if ((given != np.floor(given)) | (np.abs(given) >= exact)).any():
            raise TypeError("An id is an integer, or a float that is exactly one.")
    present = numbers[~missing]
    if len(present) > 0 and not (present.min() >= 0 and int(present.max()) < MISSING):
        raise ValueError(f"An id is from 0 to {MISSING - 1}.")
    ids = np.full(len(numbers), MISSING, np.uint32)
    ids[~missing] = present
    return ids
