"""The Python side of `npm run bench -- --only files,python`."""

import json
import os
import sys
import time
from collections.abc import Callable
from pathlib import Path

REDIS_BATCH = 1000


def pandas_encode(source: str, target: str) -> None:
    import pandas as pd

    edges = pd.read_csv(source, dtype=str, keep_default_na=False)
    ids, _ = pd.factorize(edges.to_numpy().ravel())
    pd.DataFrame(ids.reshape(-1, 2), columns=edges.columns).to_csv(target, index=False)


def polars_encode(source: str, target: str) -> None:
    """Its ids are dense, but not in row order, which would cost it more."""
    import polars as pl

    edges = pl.read_csv(source, infer_schema=False)
    ids = pl.concat([edges["src"], edges["dst"]]).cast(pl.Categorical).to_physical()
    pl.DataFrame({"src": ids[: edges.height], "dst": ids[edges.height :]}).write_csv(target)


def duckdb_encode(source: str, target: str, database: str) -> None:
    """A mapping table that lasts, and a join. Its ids are dense, but not in row order."""
    import duckdb

    duckdb.connect(database).execute(f"""
        CREATE TABLE IF NOT EXISTS ids (name VARCHAR, id UINTEGER);
        CREATE TEMP VIEW edges AS FROM read_parquet('{source}', file_row_number = true);
        INSERT INTO ids
            SELECT name, (SELECT count(*) FROM ids) + row_number() OVER () - 1
            FROM (SELECT src AS name FROM edges UNION SELECT dst FROM edges) ANTI JOIN ids USING (name);
        COPY (
            SELECT a.id AS src, b.id AS dst
            FROM edges JOIN ids a ON a.name = edges.src JOIN ids b ON b.name = edges.dst
            ORDER BY file_row_number
        ) TO '{target}' (FORMAT parquet);
    """).close()


def dict_encode(source: str, target: str, names: str) -> None:
    ids: dict[str, int] = {}
    with open(source, encoding="utf-8") as lines, open(target, "w", encoding="utf-8") as out:
        for line in lines:
            row = json.loads(line)
            for column in ("src", "dst"):
                row[column] = ids.setdefault(row[column], len(ids))
            out.write(json.dumps(row) + "\n")
    with open(names, "w", encoding="utf-8") as out:
        out.write("\n".join(ids))
        out.flush()
        os.fsync(out.fileno())


def convert(source: str, parquet: str, lines: str) -> None:
    """The same edges in the other formats."""
    import polars as pl
    import pyarrow.parquet as pq

    edges = pl.read_csv(source, infer_schema=False)
    pq.write_table(edges.to_arrow(), parquet)
    edges.write_ndjson(lines)


def time_passes(keys_file: str, intern: Callable[[object], object], is_arrow: bool = False) -> None:
    """Prints the strings a second from a pandas column to one of ids, when new and when known."""
    import pandas as pd

    keys = Path(keys_file).read_text("utf-8").split("\n")
    column = pd.Series(keys, dtype="string[pyarrow]" if is_arrow else object)
    rates = {}
    for name in ("new", "known"):
        start = time.perf_counter()
        ids = pd.Series(intern(column), dtype="UInt32")
        rates[name] = len(column) / (time.perf_counter() - start)
        if ids.tolist() != list(range(len(column))):
            raise SystemExit("wrong ids")
    print(json.dumps(rates))


def client(keys_file: str, port: str, storage: str) -> None:
    import internd

    time_passes(keys_file, internd.Client(f"http://127.0.0.1:{port}").intern, storage == "arrow")


def redis_py(keys_file: str, port: str, source: str) -> None:
    import redis

    script = redis.Redis("127.0.0.1", int(port)).register_script(source)

    def intern(column):
        keys = column.tolist()
        batches = (keys[at : at + REDIS_BATCH] for at in range(0, len(keys), REDIS_BATCH))
        return [int(id_) for batch in batches for id_ in script(["ids", "strings"], batch)]

    time_passes(keys_file, intern)


if __name__ == "__main__":
    runs = {
        "pandas": pandas_encode,
        "polars": polars_encode,
        "duckdb": duckdb_encode,
        "dict": dict_encode,
        "convert": convert,
        "client": client,
        "redis": redis_py,
    }
    runs[sys.argv[1]](*sys.argv[2:])
