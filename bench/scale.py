"""Makes the inputs of the scale benchmark, and sums up a table so that outputs can be checked against them."""

import os
import sys

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

random = np.random.default_rng(1)


def rows(start, count):
    """About 1 kB a row, which does not compress."""
    ids = np.arange(start, start + count)
    letters = random.integers(33, 127, count * 480, dtype='uint8')
    text = pa.StringArray.from_buffers(count, pa.py_buffer(np.arange(count + 1, dtype='int32') * 480), pa.py_buffer(letters))
    vector = pa.ListArray.from_arrays(np.arange(count + 1, dtype='int32') * 128, random.random(count * 128, dtype='float32'))
    return pa.table({'id': ids, 'key': ids * 7919 % 10_000, 'score': random.random(count), 'text': text, 'vector': vector})


def make(kind, path):
    if kind == 'files':
        os.mkdir(path)
        for part in range(10_000):
            pq.write_table(rows(10 * part, 10), f'{path}/part-{part}.parquet')
    elif kind == 'group':
        pq.write_table(rows(0, 1_000_000), path, row_group_size=1_000_000)
    else:
        with pq.ParquetWriter(path, rows(0, 1).schema) as writer:
            for start in range(0, 5_000_000, 100_000):
                writer.write_table(rows(start, 100_000))


def total(path):
    source = f'{path}/*.parquet' if os.path.isdir(path) else path
    print(duckdb.read_parquet(source).aggregate('count(*), sum(hash(id, key, score, text, vector[1], vector[128]))').fetchall())


{'make': make, 'total': total}[sys.argv[1]](*sys.argv[2:])
