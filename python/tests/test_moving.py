"""Runs the manual's move from scikit-learn, and has other programs read and write our tables."""

import os
import re
import subprocess
import sys
from pathlib import Path

import duckdb
import joblib
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from conftest import PROGRAM, ROOT
from sklearn.preprocessing import LabelEncoder

import internd

CITIES = ["Oslo", "Łódź", 'the "Big" Apple', "Washington, D.C.", "NA", " Å ", "two\nlines", "007"]


def run_section(heading, directory):
    page = (ROOT / "docs/moving.md").read_text(encoding="utf-8")
    section = page.split(f"\n## {heading}\n")[1].split("\n## ")[0]
    script = "".join(re.findall(r"^```sh\n(.*?)^```", section, re.DOTALL | re.MULTILINE))
    prelude = f'internd() {{ node "{PROGRAM}" "$@"; }}\n'
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    command = ["bash", "-euo", "pipefail", "-c", prelude + script]
    return subprocess.check_output(command, cwd=directory, env={**os.environ, "PATH": path})


def command(directory, *args):
    line = ["node", PROGRAM, *args, "--data-dir", "ids"]
    return subprocess.run(line, cwd=directory, capture_output=True, text=True, check=False)


def test_an_encoder_keeps_its_ids_and_the_export_joins(tmp_path, monkeypatch):
    monkeypatch.setenv("INTERND_BIN", str(PROGRAM))
    encoder = LabelEncoder().fit(CITIES)
    joblib.dump(encoder, tmp_path / "encoder.joblib")
    run_section("From scikit-learn", tmp_path)
    (tmp_path / "cities.parquet").unlink()
    (tmp_path / "cities.csv").write_bytes(run_section("Exporting a table", tmp_path))

    with internd.open(tmp_path / "ids", namespace="cities") as store:
        assert store.intern([*CITIES, "Aachen"]) == [*encoder.transform(CITIES), len(CITIES)]
    rows = list(enumerate(encoder.classes_))
    for name in ["cities.parquet", "cities.csv"]:
        assert duckdb.sql(f"select id, string from '{tmp_path / name}'").fetchall() == rows
    assert pl.read_parquet(tmp_path / "cities.parquet").rows() == rows
    frame = pd.read_csv(tmp_path / "cities.csv", keep_default_na=False)
    assert list(frame.itertuples(index=False, name=None)) == rows


@pytest.mark.parametrize("id_type", [pa.int64(), pa.uint32(), pa.float64(), pa.string()])
def test_parts_from_pyarrow_are_imported(tmp_path, id_type):
    ids = [4_000_000_000, 5, 2, 900]
    table = pa.table({"name": CITIES[:4], "id": pa.array(ids).cast(id_type, safe=False)})
    (tmp_path / "parts").mkdir()
    pq.write_table(table[:3], tmp_path / "parts/0.parquet", row_group_size=2)
    pq.write_table(table[3:], tmp_path / "parts/1.parquet")
    result = command(tmp_path, "import", "parts", "--columns", "id,name", "--retire-gaps")
    assert (result.returncode, result.stderr) == (0, "")
    command(tmp_path, "export", "--output", "out.parquet")
    rows = pl.read_parquet(tmp_path / "out.parquet").rows()
    assert rows == sorted(zip(ids, CITIES[:4], strict=True))


@pytest.mark.parametrize(
    ("ids", "cause"),
    [
        ([0, -1], "Row 2: Its id is not valid"),
        ([0, 2**32], "Row 2: Its id is not valid"),
        ([0, 1.5], "Row 2: Its id is not valid"),
        ([0, None], "Row 2: The row has no id"),
        ([0, 0], "Row 2: Id 0 comes twice: it is also on row 1"),
    ],
)
def test_a_bad_id_in_parquet_is_refused(tmp_path, ids, cause):
    pq.write_table(pa.table({"id": ids, "string": ["a", "b"]}), tmp_path / "in.parquet")
    result = command(tmp_path, "import", "in.parquet")
    assert result.returncode == 1
    assert cause in result.stderr
