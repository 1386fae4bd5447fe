"""Spark's side of spark.test.js. The arguments are a server's URL and the internd command."""

import subprocess
import sys

import pyarrow as pa
from pyspark.sql import SparkSession

import internd

URL, *COMMAND = sys.argv[1:]

EVENTS = """
    SELECT id AS n,
        IF(id % 7 = 0, NULL, concat('żółw', id % 900)) AS user,
        concat('item', id) AS item,
        array(concat('t', id % 5), NULL) AS tags,
        named_struct('url', concat('/', id % 3), 'ms', id) AS page,
        map(concat('k', id % 2), id) AS counts,
        id * 1000000007 AS account,
        CAST(make_dt_interval(CAST(id % 9 AS INT)) AS INTERVAL DAY) AS span,
        timestamp_seconds(id) AS at,
        CAST(id / 100 AS DECIMAL(30, 2)) AS price
    FROM range(0, 6000, 1, 2)
"""
CHOSEN = "user=users,item=items,tags,page.url,counts.key,account=accounts"
OTHERS = ["n", "span", "at", "price"]


def run(line):
    """Runs a command, which must succeed with no warning."""
    command = [*COMMAND, *line.split(), "--url", URL]
    result = subprocess.run(command, check=False, capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (0, ""), result.stderr


def rows(frame):
    return frame.orderBy("n").collect()


def check_round_trip(spark, name, **options):
    spark.sql(EVENTS).write.options(**options).parquet(name)
    run(f"encode {name} -c {CHOSEN} --as-text -o {name}-ids")
    run(f"decode {name}-ids -o {name}-back")
    source, encoded, back = (spark.read.parquet(name + end) for end in ("", "-ids", "-back"))
    assert encoded.select(OTHERS).schema == source.select(OTHERS).schema
    assert rows(encoded.select(OTHERS)) == rows(source.select(OTHERS))
    with internd.Client(URL, namespace="users") as users:
        expected = users.lookup([row.user for row in rows(source)])
    assert [row.user for row in rows(encoded)] == expected
    assert encoded.where("user = 5").count() == expected.count(5) > 0
    assert back.schema == source.schema
    assert rows(back) == rows(source)


def check_suffix(spark, name):
    run(f"encode {name} -c user=users,tags,page.url --known-only --suffix _id -o {name}-both")
    both = spark.read.parquet(f"{name}-both").selectExpr("n", "user_id", "tags_id", "page.url_id")
    encoded = spark.read.parquet(f"{name}-ids").selectExpr("n", "user", "tags", "page.url")
    assert list(map(tuple, rows(both))) == list(map(tuple, rows(encoded)))


def check_csv_with_an_empty_part(spark):
    events = spark.sql(EVENTS).select("n", "item").where("n >= 5990")
    events.write.csv("csv")
    run("encode csv --no-header -c 2=items -o csv-ids")
    encoded = spark.read.parquet("snappy-ids").select("n", "item").where("n >= 5990")
    assert rows(spark.read.schema("n long, item long").csv("csv-ids")) == rows(encoded)


def intern_users(batches):
    with internd.Client(URL, namespace="users") as users:
        for batch in batches:
            ids = users.intern(batch["user"], dtype="int64")
            yield pa.record_batch({"n": batch["n"], "user": ids})


def check_map_in_arrow(spark):
    known = spark.sql(EVENTS).select("n", "user").mapInArrow(intern_users, "n long, user long")
    assert rows(known) == rows(spark.read.parquet("snappy-ids").select("n", "user"))
    # Both tasks meet the same new strings at once, and must agree on their ids.
    fresh = spark.sql("SELECT id AS n, concat('new', id % 500) AS user FROM range(0, 4000, 1, 2)")
    ids = [row.user for row in rows(fresh.mapInArrow(intern_users, "n long, user long"))]
    assert ids == ids[:500] * 8
    assert sorted(ids[:500]) == list(range(900, 1400))


with (
    SparkSession.builder.master("local[2]")
    .config("spark.ui.enabled", "false")
    .config("spark.sql.shuffle.partitions", "2")
    .getOrCreate()
) as session:
    for codec in ("snappy", "lz4", "lz4_raw"):
        check_round_trip(session, codec, compression=codec)
    second_version = {"parquet.writer.version": "v2", "parquet.bloom.filter.enabled": "true"}
    check_round_trip(session, "v2", compression="zstd", **second_version)
    session.conf.set("spark.sql.parquet.writeLegacyFormat", "true")
    check_round_trip(session, "legacy", compression="gzip")
    check_suffix(session, "snappy")
    check_suffix(session, "legacy")
    check_csv_with_an_empty_part(session)
    check_map_in_arrow(session)
