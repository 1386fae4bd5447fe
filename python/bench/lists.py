"""
What a column of lists costs to intern, as a ratio to the same strings in a flat column of the same
kind. The strings are known already, which is the harder case: the server then has the least to do.

    INTERND_BIN=dist/bin/internd.js python/.venv/bin/python python/bench/lists.py
"""

import argparse
import statistics
import tempfile
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa

import internd

KINDS: dict[str, Callable[[pa.Array], Any]] = {
    "Arrow": lambda array: array,
    "polars": pl.Series,
    "pandas, from Arrow": lambda array: pd.Series(pd.arrays.ArrowExtensionArray(array)),
    "pandas, of lists": lambda array: pd.Series(array.to_pylist(), dtype=object),
    "pandas, of arrays": lambda array: pd.Series(array.to_numpy(False), dtype=object),
    "a Python list": lambda array: array.to_pylist(),
}


def in_rows(values: pa.Array, mean_length: int) -> pa.Array:
    """Rows of random lengths, from none to twice the mean."""
    lengths = np.random.default_rng(1).integers(0, 2 * mean_length + 1, len(values))
    ends = np.cumsum(lengths)
    return pa.ListArray.from_arrays([0, *ends[ends < len(values)], len(values)], values)


def main(clock: Callable[[], float] = time.perf_counter) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--strings", type=int, default=1_000_000)
    parser.add_argument("--row-length", type=int, default=5, help="the mean length of a list")
    parser.add_argument("--rounds", type=int, default=7)
    flags = parser.parse_args()

    numbers = np.random.default_rng(1).integers(0, flags.strings // 4, flags.strings)
    flat = pa.array([f"item-{number}" for number in numbers])
    lists = in_rows(flat, flags.row_length)
    shapes = (flat, lists, in_rows(lists, flags.row_length))

    print(f"{'':20}{'flat, ns a string':>18}{'lists':>8}{'nested':>8}")
    with tempfile.TemporaryDirectory() as directory, internd.open(directory) as store:
        store.intern(flat)

        def seconds(column: Any) -> float:
            start = clock()
            _ids = store.intern(column)
            return clock() - start

        for name, make in KINDS.items():
            columns = [make(shape) for shape in shapes]
            rounds = [[seconds(column) for column in columns] for _ in range(flags.rounds)]
            base, single, nested = map(statistics.median, zip(*rounds, strict=True))
            nanoseconds = 1e9 * base / flags.strings
            print(f"{name:20}{nanoseconds:18.0f}{single / base:8.2f}{nested / base:8.2f}")


if __name__ == "__main__":
    main()
