"""What a notebook does with a session of its own. Prints what came of it as JSON."""

import datetime
import decimal
import json
import os
import sys

from pyspark.sql import SparkSession

where, base_url, bundle = sys.argv[1:]
sys.path.insert(0, os.path.dirname(os.path.abspath(bundle)))
import bucketline_spark  # noqa: E402

builder = SparkSession.builder
spark = (builder.remote(where) if where.startswith("sc:") else builder.master(where)).getOrCreate()
rows = [
    (
        n,
        None if n == 7 else f"text {n}",
        decimal.Decimal(n) / 4,
        datetime.datetime(2020, 1, 1, 0, 0, 0, n),
        {"k": n},
        n % 3,
    )
    for n in range(600)
]
schema = "id long, text string, price decimal(9,2), at timestamp, tags map<string,int>, bucket int"
spark.createDataFrame(rows, schema).write.saveAsTable("docs")

common = dict(staging="staging", bundle=bundle, bucket_size=100)
embed = dict(text=["text"], model="openai:m", base_url=base_url, dimensions=8, cache=False, **common)
env = {"OPENAI_API_KEY": "sk-of-the-notebook"}
seen = {}


def refusal(*args, **options):
    try:
        bucketline_spark.run(spark, *args, **options)
    except bucketline_spark.BucketlineError as error:
        return [error.exit_code, str(error), error.summary]


seen["stopped"] = refusal("embed", "docs", "vectors", env=env, batch_size=10, max_requests=25, **embed)
seen["finished"] = bucketline_spark.run(spark, "embed", "docs", "vectors", env=env, batch_size=10, **embed).summary
vectors = spark.table("vectors")
seen["types"] = vectors.dtypes
seen["kept"] = [tuple(row)[:6] for row in vectors.orderBy("id").collect()] == rows
seen["vectors"] = [row.embedding and row.embedding[:3] for row in vectors.orderBy("id").collect()]
seen["exists"] = refusal("embed", "docs", "vectors", env=env, **embed)
seen["misspelt"] = refusal("embed", "docs", **{**embed, "text": "txet"})

nights = []
for night in (0, 1):
    frame = spark.range(night, 300 + 3 * night, 1, 1).selectExpr("concat('night ', id) as text")
    empty_machine = {**embed, "cache": True, "cache_dir": os.path.abspath(f"cache-{night}")}
    nights.append(bucketline_spark.run(spark, "embed", frame, env=env, **empty_machine))
seen["nights"] = [[summary["enriched"], summary["cached"], table.count()] for table, summary in nights]

frame = spark.table("docs").selectExpr("id % 2 as cat", "cast(id as double) as x")
table = bucketline_spark.run(spark, "fn", frame, module="total.ts", group_by="cat", param={"plus": 0.5}, **common).table
seen["totals"] = [row.asDict() for row in table.orderBy("cat").collect()]
table = bucketline_spark.run(spark, "embed", spark.table("docs").limit(0), env=env, **embed).table
seen["empty"] = [table.count(), table.dtypes == vectors.dtypes]

spark.range(3).selectExpr("id as cat", "1.0d as x").coalesce(1).write.parquet(os.path.abspath("numbers"))
words = ["run", "fn", "numbers", "--module", "total.ts", "--group-by", "cat", "--param", "plus=1", "-o", "near.parquet"]
bucketline_spark.command(spark, words, bundle=bundle)
for name, more in [("noWorkDir", []), ("intoBundle", ["--work-dir", "work"])]:
    try:
        bucketline_spark.command(spark, ["pipeline", "job.yaml", *more], bundle=bundle)
    except bucketline_spark.BucketlineError as error:
        seen[name] = [error.exit_code, str(error)]
bucketline_spark.command(spark, ["pipeline", "job.yaml", "--work-dir", "work"], bundle=bundle, env={"DIR": os.getcwd()})
print(json.dumps(seen))
