"""The binary format, a column at a time. A string is a u32 length and its bytes; an id is a u32."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._errors import invalid_response

MISSING = 0xFFFFFFFF
WORD = np.dtype("<u4")

Ids = NDArray[np.uint32]
Mask = NDArray[np.bool_]
Positions = NDArray[np.int64]


def offsets_of(lengths: NDArray[Any]) -> Positions:
    offsets = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=offsets[1:])
    return offsets


@dataclass(frozen=True)
class Strings:
    """As Arrow lays them out: string N is `data[offsets[N]:offsets[N + 1]]`."""

    data: NDArray[np.uint8]
    offsets: Positions
    missing: Mask

    def __len__(self) -> int:
        return len(self.missing)

    def __getitem__(self, rows: slice) -> Strings:
        return Strings(self.data, self.offsets[rows.start : rows.stop + 1], self.missing[rows])

    @property
    def own_data(self) -> NDArray[np.uint8]:
        return self.data[self.offsets[0] : self.offsets[-1]]

    def to_arrow(self) -> Any:
        """An Arrow array of `large_binary` over the same memory."""
        import pyarrow as pa

        valid = np.packbits(~self.missing, bitorder="little")
        buffers = [pa.py_buffer(each) for each in (valid, self.offsets, self.data)]
        return pa.Array.from_buffers(pa.large_binary(), len(self), buffers)

    @staticmethod
    def join(parts: list[Strings]) -> Strings:
        return Strings(
            np.concatenate([np.empty(0, np.uint8), *(part.own_data for part in parts)]),
            offsets_of(
                np.concatenate([np.empty(0, np.int64), *(np.diff(p.offsets) for p in parts)])
            ),
            np.concatenate([np.empty(0, np.bool_), *(part.missing for part in parts)]),
        )


def _is_data(size: int, starts: Positions) -> Mask:
    """For each byte of a body whose lengths are at `starts`, whether it is part of a string."""
    is_data = np.ones(size, np.bool_)
    for byte in range(WORD.itemsize):
        is_data[starts + byte] = False
    return is_data


def _words_at_each_byte(body: NDArray[np.uint8]) -> Ids:
    count = max(0, len(body) - WORD.itemsize + 1)
    return np.ndarray((count,), WORD, body.data, strides=(1,))


def encode_strings(strings: Strings) -> bytes:
    """A missing string must have no bytes."""
    starts = strings.offsets[:-1] - strings.offsets[0] + WORD.itemsize * np.arange(len(strings))
    data = strings.own_data
    body = np.empty(len(data) + WORD.itemsize * len(strings), np.uint8)
    body[_is_data(len(body), starts)] = data
    _words_at_each_byte(body)[starts] = np.where(strings.missing, MISSING, np.diff(strings.offsets))
    return body.tobytes()


def _starts_of(words: Ids, size: int, count: int) -> Positions:
    """Each length says where the next is. The chain is followed in jumps that double, not by row."""
    maybe = np.flatnonzero((words <= size) | (words == MISSING))
    ends = maybe + WORD.itemsize + np.where(words[maybe] == MISSING, 0, words[maybe])
    nowhere = len(maybe)
    place_of = np.full(size + 1, nowhere, np.int32)
    place_of[maybe] = np.arange(nowhere)
    jump = np.append(place_of[np.minimum(ends, size)], nowhere)
    chain = place_of[:1]
    while len(chain) < count:
        chain = np.concatenate([chain, jump[chain]])
        jump = jump[jump]
    chain = chain[:count]
    if chain[-1] == nowhere or ends[chain[-1]] != size:
        raise invalid_response("The answer has the wrong length.")
    return maybe[chain].astype(np.int64)


def decode_strings(answer: bytes, count: int) -> Strings:
    body = np.frombuffer(answer, np.uint8)
    words = _words_at_each_byte(body)
    starts = _starts_of(words, len(body), count)
    missing = words[starts] == MISSING
    lengths = np.where(missing, 0, words[starts])
    return Strings(body[_is_data(len(body), starts)], offsets_of(lengths), missing)


def decode_ids(answer: bytes, count: int) -> Ids:
    if len(answer) != count * WORD.itemsize:
        raise invalid_response("The answer has the wrong length.")
    return np.frombuffer(answer, WORD)
