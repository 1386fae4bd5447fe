import random

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

VALUES = ["b", None, "żółw", "b", "a\0"]
IDS = [0, None, 1, 0, 2]
UNUSED = ["unused", "a\0", "b", "żółw"]

KINDS = {
    "list": (list, list, list),
    "numpy": (lambda values: np.array(values, object), np.ndarray, lambda array: array.tolist()),
    **{
        f"pandas {dtype}": (
            lambda values, dtype=dtype: pd.Series(values, dtype=dtype),
            pd.Series,
            lambda series: [None if pd.isna(each) else each for each in series],
        )
        for dtype in (
            object,
            "string[python]",
            "string[pyarrow]",
            pd.ArrowDtype(pa.string()),
            pd.CategoricalDtype(UNUSED),
        )
    },
    **{
        f"polars {dtype}": (
            lambda values, dtype=dtype: pl.Series(values).cast(dtype),
            pl.Series,
            pl.Series.to_list,
        )
        for dtype in (pl.String, pl.Binary, pl.Categorical, pl.Enum(UNUSED))
    },
    **{
        f"arrow {name}": (make, kind, lambda array: array.to_pylist())
        for name, make, kind in (
            ("string", pa.array, pa.Array),
            ("view", lambda values: pa.array(values, pa.string_view()), pa.Array),
            (
                "sliced",
                lambda values: pa.array(["x", *values, "y"], pa.large_string())[1:-1],
                pa.Array,
            ),
            (
                "dictionary",
                lambda values: pa.array([*UNUSED, *values]).dictionary_encode()[4:],
                pa.Array,
            ),
            (
                "chunked",
                lambda values: pa.chunked_array([values[:2], [], values[2:]], pa.string()),
                pa.ChunkedArray,
            ),
        )
    },
}


@pytest.mark.parametrize("name", KINDS)
def test_answers_in_the_kind_given(client, name):
    make, kind, plain = KINDS[name]
    assert plain(client.lookup(make(VALUES))) == [None] * 5
    ids = client.intern(make(VALUES))
    assert isinstance(ids, kind)
    assert plain(ids) == IDS
    assert not any(isinstance(each, float) for each in plain(ids))
    strings = client.resolve(ids)
    assert isinstance(strings, kind)
    assert plain(strings) == VALUES
    assert client.info().strings == 3
    assert plain(client.resolve(client.intern(make(VALUES)[:0]))) == []
    assert client.delete(make(VALUES)[:1]) + client.delete(ids) == 3


def test_one_value(client):
    assert [client.intern("a"), client.intern(b"a"), client.intern(None)] == [0, 0, None]
    assert [client.lookup("b"), client.resolve(np.uint32(0)), client.resolve(9)] == [
        None,
        "a",
        None,
    ]


def test_pandas_keeps_its_index_and_name(client):
    series = pd.Series(["a", np.nan, "b"], index=[7, 7, 3], name="user", dtype=object)
    expected = pd.Series([0, None, 1], index=[7, 7, 3], name="user", dtype="UInt32")
    pd.testing.assert_series_equal(client.intern(series), expected)
    assert client.resolve(expected).index.tolist() == [7, 7, 3]


def test_numpy_keeps_its_shape(client):
    ids = client.intern(np.array([["a", "b"], ["b", "c"]]))
    assert (type(ids), ids.dtype, ids.tolist()) == (np.ndarray, np.uint32, [[0, 1], [1, 2]])
    assert client.resolve(ids.T).tolist() == [["a", "b"], ["b", "c"]]


def test_only_what_is_not_text_comes_back_as_bytes(client):
    values = ["\ud800", "\udc80x", b"\xff", b"\xed\xa0\xbd\xed\xb8\x80", "😀"]
    assert client.resolve(client.intern(values)) == values
    assert client.intern(["\ud83d\ude00", "😀".encode()]) == [4, 4]
    assert client.resolve(pa.array([2, 4])).to_pylist() == [b"\xff", "😀".encode()]
    assert client.resolve(pl.Series([2, 4])).to_list() == [b"\xff", "😀".encode()]
    assert client.resolve(pl.Series([0])).to_list() == [b"\xed\xa0\x80"]


def test_bytes_that_look_like_lengths_come_back_whole(client):
    rng = random.Random(1)
    values = [
        bytes(rng.choices(b"\0\0\0\1\4\xff", k=rng.randint(1, 30))) + b"\xff" for _ in range(9000)
    ]
    assert client.resolve([*client.intern(values), 99_999]) == [*values, None]


@pytest.mark.parametrize(
    "numbers",
    [
        1,
        ["a", 1.5],
        np.arange(2),
        pd.Series([1.5]),
        pd.Series([1], dtype="category"),
        pl.Series([1]),
        pa.array([1]),
        pd.DataFrame({"a": ["b"]}),
    ],
)
def test_numbers_are_no_values(client, numbers):
    with pytest.raises(TypeError):
        client.intern(numbers)
    assert client.info().strings == 0


@pytest.mark.parametrize(
    "ids",
    ["1", [1.5], [True], -1, [2**32], [2**70], np.array([2**32]), pa.array([-1]), pd.Series([0.5])],
)
def test_bad_ids_are_refused(client, ids):
    with pytest.raises((TypeError, ValueError), match="An id is"):
        client.resolve(ids)


def test_ids_that_became_floats_are_resolved(client):
    client.intern(["a", "b"])
    floats = [1.0, float("nan"), 0.0]
    for ids in (floats, np.array(floats), pd.Series([1, None, 0]), pl.Series(floats)):
        assert list(client.resolve(ids)) == ["b", None, "a"]
    with pytest.raises(TypeError, match="exactly"):
        client.resolve(np.array([2**24], np.float32))


@pytest.mark.parametrize("kind", [list, pd.Series, pl.Series, pa.array])
def test_lists_of_strings_give_lists_of_ids(client, kind):
    def plain(column):
        return (
            column.to_pylist() if kind is pa.array else getattr(column, "to_list", lambda: column)()
        )

    rows = [None, ["a", None, "b"], [], ["a"]]
    ids = client.intern(kind(rows))
    assert plain(ids) == [None, [0, None, 1], [], [0]]
    assert plain(client.resolve(ids)) == rows
