"""Columns whose rows are lists."""

import gc
import random
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest


def nested(kind, depth, wrap=pa.list_):
    return kind if depth == 0 else wrap(nested(kind, depth - 1, wrap))


def arrow(rows, depth, wrap=pa.list_):
    return pa.array(rows, nested(pa.string(), depth, wrap))


def polars(rows, depth):
    return pl.Series("tags", arrow(rows, depth))


KINDS = {
    "list": lambda rows, _: rows,
    "numpy": lambda rows, _: np.fromiter(rows, object, len(rows)),
    "pandas of lists": lambda rows, _: pd.Series(rows, dtype=object),
    "pandas of arrays": lambda rows, depth: arrow(rows, depth).to_pandas(),
    "pandas from arrow": lambda rows, depth: arrow(rows, depth).to_pandas(
        types_mapper=pd.ArrowDtype
    ),
    "polars": polars,
    "polars sliced": lambda rows, depth: polars(rows * 3, depth).slice(len(rows), len(rows)),
    "polars chunked": lambda rows, depth: polars(rows[:2], depth).append(polars(rows[2:], depth)),
    "arrow": arrow,
    "arrow large": lambda rows, depth: arrow(rows, depth, pa.large_list),
    "arrow view": lambda rows, depth: arrow(rows, depth, pa.list_view),
    "arrow sliced": lambda rows, depth: arrow(rows * 3, depth).slice(len(rows), len(rows)),
    "arrow chunked": lambda rows, depth: pa.chunked_array(
        [arrow(part, depth) for part in (rows[:2], [], rows[2:])]
    ),
}


def plain(column):
    for method in ("to_pylist", "to_list", "tolist"):
        if hasattr(column, method):
            return plain(getattr(column, method)())
    if isinstance(column, list):
        return [plain(each) for each in column]
    return None if column is pd.NA else column


def random_rows(rng, depth):
    if rng.random() < 0.15:
        return None
    if depth < 0:
        return f"w{rng.randrange(40)}"
    return [random_rows(rng, depth - 1) for _ in range(rng.randrange(4))]


def mapped(rows, depth, change):
    if depth < 0:
        return change(rows)
    return None if rows is None else [mapped(row, depth - 1, change) for row in rows]


@pytest.mark.parametrize("depth", [1, 2, 3])
@pytest.mark.parametrize("name", KINDS)
def test_lists_keep_their_shape(client, name, depth):
    rng = random.Random(depth)
    rows = [random_rows(rng, depth - 1) for _ in range(60)]
    column = KINDS[name](rows, depth)
    given = {}
    expected = mapped(rows, depth, lambda word: word and given.setdefault(word, len(given)))

    ids = client.intern(column)
    assert type(ids).__module__ == type(column).__module__
    assert plain(ids) == expected
    assert plain(client.resolve(ids)) == rows
    assert plain(client.intern(column, dtype="int32")) == expected
    filled = client.lookup(column, default=98, missing=99, below=5, dtype="int64")
    assert plain(filled) == mapped(
        expected, depth, lambda id_: 99 if id_ is None else id_ if id_ < 5 else 98
    )
    assert client.delete(ids) == len(given)
    assert gc.isenabled()


@pytest.mark.parametrize("rows", [[], [None], [[]], [[], None, []], [[None]]])
@pytest.mark.parametrize("name", KINDS)
def test_lists_with_no_strings(client, name, rows):
    assert plain(client.resolve(client.intern(KINDS[name](rows, 1)))) == rows


def test_values_under_a_missing_row_are_not_interned(client):
    mask = pa.array([False, True, False])
    column = pa.ListArray.from_arrays([0, 1, 2, 3], ["a", "hidden", "b"], mask=mask)
    pairs = pa.array([["a", "b"], None, ["b", "a"]], pa.list_(pa.string(), 2))
    for make in (lambda array: array, pl.Series):
        assert plain(client.intern(make(column))) == [[0], None, [1]]
        assert plain(client.intern(make(pairs))) == [[0, 1], None, [1, 0]]
    assert client.info().strings == 2


def test_the_types_of_the_answers(client):
    rows = [[["a"]], None]
    assert client.intern(arrow(rows, 2)).type == nested(pa.uint32(), 2)
    assert client.intern(arrow([], 2), dtype="int64").type == nested(pa.int64(), 2)
    ids = client.intern(polars(rows, 2), dtype="int32")
    assert (ids.name, ids.dtype) == ("tags", pl.List(pl.List(pl.Int32)))
    series = KINDS["pandas from arrow"](rows, 2).set_axis([7, 3]).rename("tags")
    assert client.intern(series).to_dict() == {7: [[0]], 3: None}
    typed = client.intern(series, dtype="int64")
    assert (typed.name, typed.dtype) == ("tags", pd.ArrowDtype(nested(pa.int64(), 2)))
    assert client.intern([["a"]], dtype="int64")[0].dtype == np.int64


@pytest.mark.parametrize(
    "column", [[["a"], "b"], [["a"], 1.5], [["a", ["b"]]], pa.array([[1]]), pl.Series([{"a": "b"}])]
)
def test_rows_that_are_no_lists_of_strings_are_refused(client, column):
    with pytest.raises(TypeError):
        client.intern(column)
    assert client.info().strings == 0


def test_polars_needs_no_pyarrow(client, url):
    script = f"""
import sys
sys.modules["pyarrow"] = None
import internd, polars
client = internd.Client({url!r}, namespace={client.namespace!r})
assert client.intern(polars.Series([["a", "b"], None, []])).to_list() == [[0, 1], None, []]
"""
    subprocess.run([sys.executable, "-c", script], check=True)
