"""`default`, `missing`, `below` and `dtype`, for every kind of column."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from test_columns import KINDS, VALUES


@pytest.fixture
def known(client):
    """Of VALUES, "b" has the id 2, "żółw" has 3, and the last is unknown."""
    client.intern(["<pad>", "<unknown>", "b", "żółw"])
    return client


@pytest.mark.parametrize("name", KINDS)
def test_unknown_and_missing_values_are_filled_apart(known, name):
    make, kind, plain = KINDS[name]
    for options, expected in (
        ({"default": 1}, [2, None, 3, 2, 1]),
        ({"missing": 0}, [2, 0, 3, 2, None]),
        ({"below": 3}, [2, None, None, 2, None]),
        ({"below": 2**40}, [2, None, 3, 2, None]),
        ({"default": 9, "missing": 8, "below": 3}, [2, 8, 9, 2, 9]),
        ({"default": -1, "below": 0}, [-1, None, -1, -1, -1]),
        ({"default": 2**32 - 1}, [2, None, 3, 2, 2**32 - 1]),
    ):
        ids = known.lookup(make(VALUES), **options)
        assert isinstance(ids, kind)
        assert plain(ids) == expected
    assert plain(known.intern(make(VALUES), missing=0)) == [2, 0, 3, 2, 4]


@pytest.mark.parametrize("name", KINDS)
def test_filled_ids_index_an_embedding(known, name):
    make, _, _ = KINDS[name]
    ids = known.lookup(make(VALUES), default=1, missing=0, dtype="int64")
    assert not isinstance(ids, np.ma.MaskedArray)
    assert str(ids.dtype if hasattr(ids, "dtype") else ids.type) == (
        "Int64" if isinstance(ids, pl.Series) else "int64"
    )
    assert np.array([10, 11, 12, 13])[np.asarray(ids)].tolist() == [12, 10, 13, 12, 11]


def test_a_dtype_leaves_missing_values_missing(client):
    values = ["a", None]
    assert client.intern(pa.array(values), dtype="int32") == pa.array([0, None], pa.int32())
    assert client.intern(pl.Series(values), dtype="int32").to_list() == [0, None]
    expected = pd.Series([0, None], dtype="Int32")
    pd.testing.assert_series_equal(client.intern(pd.Series(values), dtype="int32"), expected)
    masked = client.intern(values, dtype="int32")
    assert masked.tolist() == [0, None]
    with pytest.raises(IndexError):
        np.zeros(5)[masked]


@pytest.mark.parametrize("dtype", [int, np.int64, "i8", pa.int64(), pl.Int64, pd.Int64Dtype()])
def test_each_library_may_name_the_dtype(client, dtype):
    assert client.intern(pa.array(["a"]), dtype=dtype).type == pa.int64()


@pytest.mark.parametrize("dtype", ["Int32", "int32[pyarrow]", "uint8"])
def test_pandas_gets_the_dtype_that_it_named(client, dtype):
    assert client.intern(pd.Series(["a"]), dtype=dtype).dtype == dtype


def test_one_value_and_shapes(known):
    assert [known.lookup("new", default=1), known.lookup(None, default=1)] == [1, None]
    assert type(known.intern(None, missing=0, dtype="int64")) is int
    grid = known.lookup(np.array([["b", "new"], ["new", "b"]]), default=1, dtype="int16")
    assert (grid.dtype, grid.tolist()) == (np.int16, [[2, 1], [1, 2]])


def test_an_id_is_never_cut_to_fit(client):
    words = [str(number) for number in range(129)]
    with pytest.raises(OverflowError, match="128"):
        client.intern(words, dtype="int8")
    assert client.lookup(words, below=128, default=-1, dtype="int8").tolist() == [*range(128), -1]


@pytest.mark.parametrize(
    "options",
    [
        {"dtype": "float32"},
        {"dtype": "long enough"},
        {"missing": -1, "dtype": "uint32"},
        {"missing": 1.5},
        {"missing": True},
        {"missing": 2**63},
    ],
)
def test_a_bad_option_interns_nothing(client, options):
    with pytest.raises((TypeError, ValueError), match=f"^{next(iter(options))} must"):
        client.intern(["a"], **options)
    assert client.info().strings == 0
