"""The types and flags of `internd encode` on Parquet, checked by the programs that read it."""

import base64
import datetime
import decimal
import subprocess
import uuid

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from conftest import PROGRAM

KEYS = [uuid.UUID(int=2**127 + 171), None, uuid.UUID(int=5)]


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs a command in the test's directory, and returns what it says on standard error."""
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        command = ["node", PROGRAM, *line.split(), "--data-dir", "ids"]
        result = subprocess.run(command, check=False, capture_output=True, text=True)
        assert result.returncode == status, result.stderr
        return result.stderr

    return run


def read_by_all(path):
    """The columns as lists, once pyarrow, polars, pandas and DuckDB agree on them."""
    table = pq.read_table(path)
    rows = [tuple(row.values()) for row in table.to_pylist()]
    assert pl.read_parquet(path).rows() == rows
    assert duckdb.sql(f"FROM read_parquet('{path}')").fetchall() == rows
    assert list(pd.read_parquet(path).columns) == table.column_names
    return table.to_pydict()


def test_nothing_in_the_output_reveals_an_encoded_string(run, tmp_path):
    kinds = pl.Enum(["secret-b", "secret-a", "secret-unused"])
    frame = pl.DataFrame(
        {"kind": ["secret-b", "secret-a"], "kinds": [["secret-a"], []], "size": ["S", "L"]},
        {"kind": kinds, "kinds": pl.List(kinds), "size": pl.Enum(["S", "M", "L"])},
    )
    frame.write_parquet("polars", compression="uncompressed")
    plain = frame.cast({"kind": pl.String, "kinds": pl.List(pl.String)})
    categories = plain.to_pandas().astype({"kind": "category"})
    categories.to_parquet("pandas", compression=None, write_page_index=True)
    duckdb.sql("COPY plain TO 'duckdb' (FORMAT parquet, COMPRESSION uncompressed)")
    run("encode polars pandas duckdb -c kind,kinds -o out")
    for path in (tmp_path / "out").iterdir():
        arrow = pq.read_metadata(path).metadata.get(b"ARROW:schema", b"")
        assert b"secret" not in path.read_bytes() + base64.b64decode(arrow)
        assert read_by_all(path)["kinds"] == [[1], []]
    assert pl.read_parquet("out/polars").schema["size"] == frame.schema["size"]
    run("decode out -o back")
    assert pl.read_parquet("back/polars").rows() == frame.rows()
    assert pl.read_parquet("back/polars").schema["kind"] == pl.Categorical
    pd.testing.assert_frame_equal(pd.read_parquet("back/pandas"), categories)


@pytest.mark.parametrize("encoding", [None, "DELTA_BINARY_PACKED", "BYTE_STREAM_SPLIT"])
def test_as_text_gives_the_ids_of_csv_and_decode_every_first_type(encoding, run, tmp_path):
    numbers = {
        "i8": pa.array([-128, None, 7], pa.int8()),
        "u32": pa.array([2**32 - 1, 7, 0], pa.uint32()),
        "i64": pa.array([-(2**63), 2**63 - 1, -1], pa.int64()),
        "u64": pa.array([2**64 - 1, 2**53 + 1, None], pa.uint64()),
    }
    chosen = numbers | {
        "key": pa.array([key and key.bytes for key in KEYS], pa.uuid()),
        "large": pa.array(["7", "a", None], pa.large_string()),
        "json": pa.array(["7", "[]", None], pa.json_()),
        "fixed": pa.array([b"ab", b"cd", None], pa.binary(2)),
        "coded": pa.array(["b", "a", "b"]).dictionary_encode(),
    }
    others = {
        "zoned": pa.array([1, 2, 3], pa.timestamp("ns", "Asia/Tokyo")),
        "span": pa.array([1, 2, 3], pa.duration("ms")),
        "time": pa.array([1, 2, 3], pa.time32("ms")),
        "day": [datetime.date(2024, 1, 1)] * 3,
        "price": pa.array([decimal.Decimal("1.5")] * 3, pa.decimal256(50, 3)),
        "pair": pa.array([[1, 2]] * 3, pa.list_(pa.float32(), 2)),
        "map": pa.array([[("k", 1)]] * 3, pa.map_(pa.string(), pa.int16(), keys_sorted=True)),
    }
    encodings = encoding and dict.fromkeys(numbers, encoding)
    table = pa.table(chosen | others)
    pq.write_table(table, "in", use_dictionary=not encoding, column_encoding=encodings)
    columns = ",".join(chosen)
    duckdb.sql(f"COPY (SELECT {columns} FROM read_parquet('in')) TO 'in.csv'")
    assert run(f"encode in -c {columns} --as-text -o out") == ""
    run(f"encode in.csv -c {columns} --known-only -o out.csv")
    assert pl.read_csv("out.csv").rows() == pl.read_parquet("out", columns=list(chosen)).rows()
    assert run("decode out -o back") == ""
    assert pq.read_table("back").equals(pq.read_table("in"), check_metadata=True)
    assert pq.read_metadata("back").schema.equals(pq.read_metadata("in").schema)


def test_a_uuid_keeps_the_id_of_its_bytes_with_a_warning(run):
    duckdb.sql(f"COPY (SELECT '{KEYS[0]}'::UUID AS key) TO 'in' (FORMAT parquet)")
    assert "--as-text" in run("encode in -c key -o out --strict", status=1)
    assert "--as-text" in run("encode in -c key -o out")
    pq.write_table(pa.table({"key": [KEYS[2].bytes, KEYS[0].bytes]}), "bytes")
    run("encode bytes -c key -o ids-of-bytes")
    assert read_by_all("ids-of-bytes") == {"key": [1, 0]}
    run("decode out -o back")
    assert duckdb.sql("FROM read_parquet('back')").fetchall() == [(KEYS[0],)]


def test_a_uuid_that_only_the_arrow_schema_marks_is_a_uuid(run, tmp_path):
    arrow = base64.b64encode(pa.schema([("id", pa.int64()), ("key", pa.uuid())]).serialize())
    table = pa.table({"id": [0], "key": pa.array([KEYS[0].bytes], pa.binary(16))})
    with pq.ParquetWriter("in", table.schema, store_schema=False) as writer:
        writer.write_table(table)
        writer.add_key_value_metadata({"ARROW:schema": arrow})
    run("encode in -c key --as-text -o out")
    (tmp_path / "ids.csv").write_text("key\n0\n")
    run("decode ids.csv out -c key -o back")
    assert (tmp_path / "back/ids.csv").read_text() == f"key\n{KEYS[0]}\n"
    assert pq.read_table("back/out")["key"].to_pylist() == [KEYS[0]]
    run("import in -c id,key --as-text -n imported")
    assert run("encode in -c key --as-text --known-only -n imported -o found") == ""


def test_parts_with_no_rows_no_values_or_an_empty_string_are_read_together(run, tmp_path):
    schema = pa.schema([pa.field("a", pa.string(), False), ("b", pa.string()), ("c", pa.null())])
    (tmp_path / "in").mkdir()
    for part, values in enumerate([["x"], [], ["", "x"]]):
        nulls = [None] * len(values)
        pq.write_table(pa.table([values, nulls, nulls], schema=schema), f"in/{part}.parquet")
    run("encode in -c a,b,c -o out")
    assert read_by_all("out/1.parquet") == {"a": [], "b": [], "c": []}
    assert read_by_all("out") == {"a": [0, None, 0], "b": [None] * 3, "c": [None] * 3}
    run("decode out -o back")
    assert read_by_all("back") == {"a": ["x", None, "x"], "b": [None] * 3, "c": [None] * 3}
    assert pq.read_schema("back/0.parquet") == schema


def test_a_suffix_adds_ids_beside_columns_at_any_depth(run):
    columns = {
        "user": ["a", None],
        "tags": [[["b"], []], None],
        "visits": [[{"url": "c", "ms": 1}], []],
        "n": [1, 2],
    }
    pd.DataFrame(columns).to_parquet("in")
    run("encode in -c user,tags,visits.url --suffix _id -o out")
    assert list(read_by_all("out").items()) == [
        ("user", ["a", None]),
        ("user_id", [0, None]),
        ("tags", [[["b"], []], None]),
        ("tags_id", [[[1], []], None]),
        ("visits", [[{"ms": 1, "url": "c", "url_id": 2}], []]),
        ("n", [1, 2]),
    ]
    assert pd.read_parquet("out")["user_id"].dtype == "UInt32"
    assert duckdb.sql("SELECT n FROM read_parquet('out') WHERE n > 1").fetchall() == [(2,)]
    assert "already has" in run("encode out -c user --suffix _id -o again", status=1)
    run("decode out -c user_id --suffix _text -o back")
    assert read_by_all("back")["user_id_text"] == ["a", None]


@pytest.mark.parametrize("use_dictionary", [True, False])
def test_unknown_missing_and_empty_values(use_dictionary, run):
    required = pa.field("must", pa.string(), nullable=False)
    schema = pa.schema([required, ("may", pa.string()), ("tags", pa.list_(pa.string()))])
    columns = {
        "must": ["a", "", "c"],
        "may": [None, "b", ""],
        "tags": [["c", None], None, ["c"]],
    }
    pq.write_table(pa.table(columns, schema), "in", use_dictionary=use_dictionary)
    assert 'Row 2, column "must"' in run("encode in -c must,may,tags -o out")
    assert read_by_all("out") == {
        "must": [0, None, 1],
        "may": [None, 2, None],
        "tags": [[1, None], None, [1]],
    }
    flags = "--known-only --below 1 --unknown 8 --missing 9"
    assert "4 cells" in run(f"encode in -c must,may,tags {flags} -o out")
    assert read_by_all("out") == {"must": [0, 9, 8], "may": [9, 8, 9], "tags": [[8, 9], None, [8]]}
    assert not pq.read_schema("out").field("must").nullable
    run("encode in -c may --known-only --below 1 -o out")
    run("decode out -o back")
    assert read_by_all("out")["may"] == read_by_all("back")["may"] == [None] * 3


def test_a_maps_keys_stay_required_or_are_refused(run):
    for name, key in (("seen", "a"), ("unseen", "b")):
        maps = pa.array([[(key, "x")], None], pa.map_(pa.string(), pa.string()))
        pq.write_table(pa.table({"m": maps}), name)
    run("encode seen -c m.key -o out")
    run("encode seen -c m.key,m.value --known-only -o out")
    assert pq.read_table("out")["m"].to_pylist() == [[(0, None)], None]
    assert duckdb.sql("FROM read_parquet('out')").fetchall() == [({0: None},), (None,)]
    assert pl.read_parquet("out").height == 2
    assert "map's key" in run("encode unseen -c m.key --known-only --unknown 0 -o out", status=1)


def test_rows_of_lists_that_span_pages_are_read_by_all(run):
    tags = [[f"t{row}-{at % 50}" for at in range(30_000)] for row in range(5)]
    pq.write_table(pa.table({"tags": tags}), "in", dictionary_pagesize_limit=2000)
    run("encode in -c tags -o out")
    ids = [[50 * row + at % 50 for at in range(30_000)] for row in range(5)]
    assert read_by_all("out") == {"tags": ids}
    run("decode out -o back")
    assert read_by_all("back") == {"tags": tags}


def test_decode_warns_of_swapped_namespaces_even_after_pyarrow_has_rewritten_the_file(run):
    pq.write_table(pa.table({"user": ["ann"], "item": ["lamp"]}), "in")
    run("encode in -c user=users,item=items -o out")
    pq.write_table(pq.read_table("out").select(["item"]), "items")
    assert "users" in run("decode out -c user=items,item=users -o back")
    assert run("decode items -o back") == ""
    assert read_by_all("back") == {"item": ["lamp"]}
    assert "Give --columns" in run("decode in -o back", status=1)
