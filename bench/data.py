"""Makes the benchmark's tables, and sums up outputs so that they can be compared. No input is written by bucketline."""
import hashlib
import json
import os
import sys
from pathlib import Path

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

random = np.random.default_rng(7)
WORDS = pa.array(["".join(random.choice(list("etaoinshrdlucmfw"), size)) for size in random.integers(3, 10, 5000)])


def words(rows, count):
    return [WORDS.take(random.zipf(1.2, rows) % len(WORDS)) for _ in range(count)]


def texts(start, rows):
    ids = pa.array(np.arange(start, start + rows))
    return {"id": ids, "text": pc.binary_join_element_wise(*words(rows, 8), ids.cast(pa.string()), " ")}


def mixed(start, rows):
    return {
        "id": np.arange(start, start + rows),
        "name": pc.binary_join_element_wise(*words(rows, 5), " "),
        "category": WORDS.take(random.integers(0, 50, rows)),
        "price": pa.array(random.random(rows) * 100, mask=random.random(rows) < 0.05),
        "count": random.integers(0, 1000, rows, dtype=np.int32),
        "seen": pa.array(1_700_000_000_000_000 + random.integers(0, 10**13, rows), pa.timestamp("us")),
        "active": random.random(rows) < 0.5,
    }


def numbers(_, rows):
    return {"x": random.random(rows), "y": random.random(rows)}


def make(kind, rows, path):
    rows, writer = int(rows), None
    for start in range(0, rows, 2**20):
        table = pa.table({"texts": texts, "mixed": mixed, "numbers": numbers}[kind](start, min(2**20, rows - start)))
        writer = writer or pq.ParquetWriter(path, table.schema)
        writer.write_table(table)
    writer.close()


def airports(source, path):
    query = f"select row_number() over () - 1 as id, concat_ws(' ', name, city, iata, copy) as text from '{source}', range(10) as copies(copy)"
    duckdb.sql(query).write_parquet(path)


def images(folder, count, path):
    with pq.ParquetWriter(path, pa.schema({"id": pa.int64(), "image": pa.binary()}), write_batch_size=1) as writer:
        for start in range(0, int(count), 100):
            ids = range(start, start + 100)
            writer.write_table(pa.table({"id": ids, "image": [Path(folder, f"{each}.png").read_bytes() for each in ids]}))


def wrong_images(folder, path):
    rows = pq.read_table(path, columns=["id", "answer"]).to_pylist()
    print(sum(row["answer"] != hashlib.md5(Path(folder, f"{row['id']}.png").read_bytes()).hexdigest() for row in rows))


def prose(folder, size, path):
    """The texts in a folder, over and over. Each begins with its row's number."""
    sources = [file.read_text() for file in sorted(Path(folder).glob("*.txt")) if file.name != "data.txt"]
    rows, total = [], 0
    while total < float(size):
        rows.append(f"{len(rows)}. {sources[len(rows) % len(sources)]}")
        total += len(rows[-1].encode())
    pq.write_table(pa.table({"id": range(len(rows)), "text": rows}), path, row_group_size=256, write_batch_size=16)


def lost_text(original, pieces):
    def bare(text):
        return f"md5(regexp_replace({text}, '[\\s\\pZ]', '', 'g'))"

    joined = f"select id, {bare('string_agg(text, chr(32) order by text_chunk)')} from {source(pieces)} group by id"
    print(len(duckdb.sql(f"select id, {bare('text')} from '{original}' except {joined}").fetchall()))


def same_scores(path, given):
    query, *results = json.loads(given)
    score = "list_cosine_similarity(embedding::double[], $1::double[])"
    ours, theirs = (
        [row[0] for row in duckdb.execute(f"select {score} from '{path}' where id in $2 order by 1", [query, ids]).fetchall()]
        for ids in results
    )
    print(str(len(ours) == 10 and all(-1e-12 < a - b < 1e-5 for a, b in zip(ours, theirs, strict=True))).lower())


def source(path):
    return f"read_parquet('{path}/**/*.parquet', hive_partitioning = true)" if os.path.isdir(path) else f"read_parquet('{path}')"


def digest(path, columns):
    """The number of rows and a sum that any changed value changes, once pyarrow has read the table too."""
    [(rows, total)] = duckdb.sql(f"select count(*), sum(hash({columns})) from {source(path)}").fetchall()
    files = [os.path.join(top, name) for top, _, names in os.walk(path) for name in names if name.endswith(".parquet")]
    assert sum(batch.num_rows for file in files or [path] for batch in pq.ParquetFile(file).iter_batches(4096)) == rows
    print(rows, total)


def bucket_digest(path, columns, size):
    """The digest that a file has once it is split into buckets of `size` rows."""
    total = f"sum(hash({columns}, (file_row_number // {size})::bigint))"
    print(*duckdb.sql(f"select count(*), {total} from read_parquet('{path}', file_row_number = true)").fetchall()[0])


def wrong_vectors(path, dimensions):
    """The stand-in puts the length of a text in its vector."""
    is_wrong = f"len(embedding) is distinct from {dimensions} or embedding[3] is distinct from strlen(text)"
    print(duckdb.sql(f"select count(*) from {source(path)} where {is_wrong}").fetchall()[0][0])


def lowest_cosine(*paths):
    a, b = (np.stack(pq.read_table(path).sort_by("id")["embedding"].to_numpy()) for path in paths)
    print((a * b).sum(axis=1).min())


globals()[sys.argv[1].replace("-", "_")](*sys.argv[2:])
