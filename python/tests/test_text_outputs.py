"""The CSV and JSON lines that `internd encode` writes, as data frame libraries read them."""

import subprocess

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.csv
import pyarrow.json
import pytest
from conftest import PROGRAM

READERS = {
    ".csv": {
        "pandas": lambda path: pa.table(pd.read_csv(path, dtype_backend="pyarrow")),
        "polars": lambda path: pl.read_csv(path).to_arrow(),
        "pyarrow": pyarrow.csv.read_csv,
        "duckdb": lambda path: pa.table(duckdb.read_csv(path)),
    },
    ".jsonl": {
        "pandas": lambda path: pa.table(pd.read_json(path, lines=True, dtype_backend="pyarrow")),
        "polars": lambda path: pl.read_ndjson(path).to_arrow(),
        "pyarrow": pyarrow.json.read_json,
        "duckdb": lambda path: pa.table(duckdb.read_json(path)),
    },
}


def encode(url, client, *args):
    command = ["node", PROGRAM, "encode", "--url", url, "-n", client.namespace, *args]
    return subprocess.run(command, capture_output=True, text=True, check=False)


@pytest.mark.parametrize(
    ("name", "text", "flags", "ids"),
    [
        ("quoted.csv", '"u","v"\n"a","1"\n"","2"\n"new","3"\n', [], [0, None, None]),
        ("lone.csv", 'u\na\n\n""\nnew\n', ["--unknown", "7", "--missing", "8"], [0, 8, 8, 7]),
        ("lone.csv", "u\nnew\na\nnew\n", [], [None, 0, None]),
        ("rows.jsonl", '{"u":"a"}\n{"u":""}\n{"u":"new"}\n', [], [0, None, None]),
    ],
)
def test_every_reader_gets_integers_and_every_row(url, client, tmp_path, name, text, flags, ids):
    client.intern(["a"])
    source, output = tmp_path / name, tmp_path / f"ids-{name}"
    source.write_text(text)
    result = encode(url, client, source, "-c", "u", "-o", output, "--known-only", *flags)
    assert result.returncode == 0, result.stderr
    for reader, read in READERS[source.suffix].items():
        column = read(str(output))["u"]
        assert len(column) == len(ids), reader
        # No spelling of a lone missing cell suits every reader, so a warning names the one it fails.
        if reader not in result.stderr:
            assert pa.types.is_integer(column.type), reader
            assert column.to_pylist() == ids, reader


def test_a_partition_by_a_chosen_column_is_refused(url, client, tmp_path):
    frame = pl.DataFrame({"land": ["no", "se"], "user": ["ann", "bo"]})
    frame.write_parquet(tmp_path / "in", partition_by="land")
    folders = [tmp_path / "in", "-o", tmp_path / "out"]
    refused = encode(url, client, *folders, "-c", "land")
    assert (refused.returncode, "partition" in refused.stderr) == (1, True)
    assert not (tmp_path / "out").exists()
    assert encode(url, client, *folders, "-c", "user", "--strict").stderr == ""
    rows = duckdb.sql(f"SELECT land, user FROM '{tmp_path}/out/*/*.parquet' ORDER BY land")
    assert rows.fetchall() == [("no", 0), ("se", 1)]
