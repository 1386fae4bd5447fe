"""`internd encode` on what pyarrow, polars and DuckDB write, checked by those three."""

import datetime
import decimal
import json
import subprocess

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from conftest import PROGRAM

ROWS = range(5000)
TABLE = pa.table(
    {
        "user": [None if row % 7 == 0 else f"żółw{row % 900}" for row in ROWS],
        "price": pa.array([decimal.Decimal(row) / 100 for row in ROWS], pa.decimal128(30, 2)),
        "tags": [[[f"t{row}", None, "żółw1"], [], None][row % 3] for row in ROWS],
        "at": pa.array(ROWS, pa.timestamp("us", "Europe/Warsaw")),
        "page": [{"url": f"/{row % 5}", "day": datetime.date(2024, 1, 1)} for row in ROWS],
        "small": pa.array([row % 100 for row in ROWS], pa.int8()),
        "hash": [bytes([255, row % 256]) for row in ROWS],
    }
)


def with_pyarrow(**options):
    return lambda path: pq.write_table(TABLE, path, row_group_size=1700, **options)


def with_duckdb(options):
    return lambda path: duckdb.from_arrow(TABLE).query(
        "t", f"COPY t TO '{path}' (FORMAT parquet, {options})"
    )


WRITERS = [
    with_pyarrow(),
    with_pyarrow(compression="zstd", data_page_version="2.0", write_page_checksum=True),
    with_pyarrow(compression="gzip", use_dictionary=False, data_page_size=300),
    with_pyarrow(compression="none", dictionary_pagesize_limit=500, write_page_index=True),
    with_pyarrow(compression="brotli"),
    with_pyarrow(
        compression="lz4",
        use_dictionary=False,
        column_encoding={"user": "DELTA_BYTE_ARRAY", "hash": "DELTA_LENGTH_BYTE_ARRAY"},
    ),
    lambda path: pl.from_arrow(TABLE).write_parquet(path, row_group_size=2000),
    with_duckdb("COMPRESSION snappy"),
    with_duckdb("PARQUET_VERSION v2, COMPRESSION zstd"),
]


@pytest.fixture
def run(tmp_path):
    def run(*arguments):
        command = ["node", PROGRAM, *arguments, "--data-dir", "ids"]
        return subprocess.run(command, check=False, cwd=tmp_path, capture_output=True, text=True)

    return run


@pytest.mark.parametrize("write", WRITERS)
def test_columns_become_ids_in_row_order_and_come_back(write, run, tmp_path):
    source, encoded, back = (tmp_path / name for name in ("in", "encoded", "back"))
    write(source)
    columns = ["-c", "tags,user,page.url=pages,hash=hashes"]
    assert run("encode", source, "-o", encoded, *columns).stderr == ""
    before = pq.read_table(source)
    ids = {}

    def id_of(value):
        return value and ids.setdefault(value, len(ids))

    expected = [
        (id_of(row["user"]), row["tags"] and [id_of(tag) for tag in row["tags"]])
        for row in before.to_pylist()
    ]
    after = pq.read_table(encoded)
    assert list(zip(after["user"].to_pylist(), after["tags"].to_pylist(), strict=True)) == expected
    assert pl.read_parquet(encoded).select("user", "tags").rows() == expected
    assert (
        duckdb.sql(f"SELECT \"user\", tags FROM read_parquet('{encoded}')").fetchall() == expected
    )
    assert after["user"].type == pa.uint32()
    assert after.select(["price", "at", "small"]) == before.select(["price", "at", "small"])
    assert run("decode", encoded, "-o", back).stderr == ""
    assert pq.read_table(back).equals(before, check_metadata=False)


def test_pandas_keeps_its_index_and_its_gaps(run, tmp_path):
    frame = pd.DataFrame({"user": pd.Categorical(["b", None, "a"]), "n": [1.5, 2, 3]}, [7, 5, 3])
    frame.to_parquet(tmp_path / "in")
    run("encode", "in", "-o", "out", "-c", "user")
    ids = pd.array([0, None, 1], "UInt32")
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "out"), frame.assign(user=ids))
    (tmp_path / "lines").write_text(json.dumps({"user": "a"}))
    assert run("encode", "lines", "-c", "user").stdout == '{"user": 1}'


def test_an_unseen_string_is_null_even_in_a_required_column(run, tmp_path):
    schema = pa.schema([pa.field("user", pa.string(), nullable=False)])
    for name, users in (("a", ["x"]), ("b", ["y", "x"])):
        pq.write_table(pa.table({"user": users}, schema), tmp_path / name)
    run("encode", "a", "-o", "out", "-c", "user")
    run("encode", "b", "-o", "out", "-c", "user", "--known-only")
    assert pl.read_parquet(tmp_path / "out")["user"].to_list() == [None, 0]


def test_a_bad_file_is_refused_with_its_place(run, tmp_path):
    def refusal(*arguments):
        result = run(*arguments, "-o", "out")
        assert (result.returncode, (tmp_path / "out").exists()) == (1, False)
        return result.stderr

    path = tmp_path / "in"
    pq.write_table(pa.table({"user": ["a", "b" * 70_000], "n": [0, 9]}), path)
    assert 'in: Row 2, column "user": The string is over' in refusal("encode", "in", "-c", "user")
    assert "does not hold strings" in refusal("encode", "in", "-c", "n")
    assert "No string has this id" in refusal("decode", "in", "-c", "n")
    path.write_bytes(path.read_bytes()[:-9])
    assert "cut short" in refusal("encode", "in", "-c", "user")
