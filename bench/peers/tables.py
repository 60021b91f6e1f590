"""The peers for work on files, each with the settings that its documentation gives for speed."""
import sys


def duckdb_bucketize(source, size, target):
    import duckdb

    duckdb.sql("set preserve_insertion_order = false")
    rows = f"select * exclude (file_row_number), (file_row_number // {size})::int as bucket from read_parquet('{source}', file_row_number = true)"
    duckdb.sql(f"copy ({rows}) to '{target}' (format parquet, compression snappy, partition_by (bucket))")


def pyarrow_bucketize(source, size, target):
    import numpy as np
    import pyarrow.dataset as ds
    import pyarrow.parquet as pq

    table = pq.read_table(source)
    table = table.append_column("bucket", [np.arange(len(table), dtype=np.int32) // int(size)])
    options = ds.ParquetFileFormat().make_write_options(compression="snappy")
    ds.write_dataset(
        table, target, format="parquet", file_options=options, partitioning=["bucket"], partitioning_flavor="hive", max_partitions=100_000, max_open_files=100
    )


def duckdb_merge(source, target):
    import duckdb

    duckdb.sql(f"copy (from read_parquet('{source}/*/*.parquet', hive_partitioning = true)) to '{target}' (format parquet, compression uncompressed)")


def pyarrow_merge(source, target):
    import pyarrow.dataset as ds
    import pyarrow.parquet as pq

    dataset = ds.dataset(source, partitioning="hive")
    with pq.ParquetWriter(target, dataset.schema, compression="none", use_dictionary=False) as writer:
        for batch in dataset.to_batches(fragment_readahead=2):
            writer.write_batch(batch)


def duckdb_search(source, vector):
    import json

    import duckdb

    query = f"select id, text from '{source}' order by list_cosine_similarity(embedding, $1::float[]) desc limit 10"
    for key, text in duckdb.execute(query, [json.loads(vector)]).fetchall():
        print(json.dumps({"id": key, "text": text}))


def pandas_sum(source, how, target):
    import pandas as pd

    table = pd.read_parquet(source)
    table["addme"] = table.x + table.y if how == "vectorised" else table.apply(lambda row: row["x"] + row["y"], axis=1)
    table.to_parquet(target)


def sentence_transformers(source, target):
    import pyarrow as pa
    import pyarrow.parquet as pq
    from sentence_transformers import SentenceTransformer

    table = pq.read_table(source)
    vectors = SentenceTransformer("sentence-transformers/all-MiniLM-L6-v2", device="cpu").encode(table["text"].to_pylist(), batch_size=128)
    pq.write_table(table.append_column("embedding", pa.FixedSizeListArray.from_arrays(vectors.ravel(), vectors.shape[1])), target)


globals()[sys.argv[1].replace("-", "_")](*sys.argv[2:])
