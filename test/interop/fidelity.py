"""Writes awkward tables, and compares what bucketline made of them with the originals."""

import datetime as dt
import decimal
import json
import os
import struct
import sys
import uuid

import duckdb
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

ROWS = 40
ADDED = ['bucket', 'mark', 'mark_error']


def column(make, type):
    return pa.array([None if row % 7 == 3 else make(row) for row in range(ROWS)], type)


def write(folder):
    row = pa.array(range(ROWS), pa.int32())
    far = [dt.datetime(9999, 12, 31, 23, 59, 59, 999999), dt.datetime(1, 1, 1), dt.datetime(2020, 2, 29, 1, 2, 3, 4)]
    pq.write_table(pa.table({
        'row': row,
        'uuid': pa.ExtensionArray.from_storage(pa.uuid(), column(lambda i: uuid.UUID(int=2**127 + i).bytes, pa.binary(16))),
        'json': column(lambda i: json.dumps({'n': i}), pa.string()).cast(pa.json_()),
        'decimal38': column(lambda i: decimal.Decimal(f"{'-' * (i % 2)}{'9' * 26}{i:02}.0123456789"), pa.decimal128(38, 10)),
        'decimal60': column(lambda i: decimal.Decimal(10**55 + i), pa.decimal256(60, 0)),
        'uint64': column(lambda i: 2**64 - 1 - i if i % 2 else i, pa.uint64()),
        'uint8': column(lambda i: 255 - i, pa.uint8()),
        'nanos': column(lambda i: 1_700_000_000_123_456_789 + i, pa.timestamp('ns')),
        'zoned': column(lambda i: -1_700_000_000_123_456_789 + i, pa.timestamp('ns', 'America/New_York')),
        'time': column(lambda i: 86_399_999_999_999 - i, pa.time64('ns')),
        'duration': column(lambda i: i, pa.duration('s')),
        'map': column(lambda i: [(f'k{j}', None if j else [i]) for j in range(i % 3)], pa.map_(pa.string(), pa.list_(pa.int16()))),
        'dictionary': column(lambda i: 'abc'[i % 3], pa.string()).dictionary_encode(),
        'large': column(lambda i: ['é' * i], pa.large_list(pa.large_string())),
        'fixed': pa.array([[i, -0.0] for i in range(ROWS)], pa.list_(pa.float32(), 2)),
        'nothing': pa.nulls(ROWS),
        'a.b': row, 'two words': row, 'say "hi"': row, "it's": row, '__proto__': row,
    }), f'{folder}/types.parquet', row_group_size=15)

    pq.write_table(pa.table({'row': row, 'at': column(lambda i: far[i % 3], pa.timestamp('us'))}), f'{folder}/int96.parquet',
                   use_deprecated_int96_timestamps=True, store_schema=False)
    duckdb.sql(f"""copy (select i::int as row, to_months(i::int) + to_days(2) + to_milliseconds(3) as span, uuid() as id
                   from range({ROWS}) t(i)) to '{folder}/interval.parquet'""")
    pd.DataFrame({
        'row': range(ROWS),
        'level': pd.Categorical(['low', 'high'] * (ROWS // 2), ['low', 'high'], ordered=True),
        'count': pd.array([None, 2**62] * (ROWS // 2), 'Int64'),
        'month': pd.period_range('2020-01', periods=ROWS, freq='M'),
    }, index=pd.Index([f'key {i}' for i in range(ROWS)], name='key')).to_parquet(f'{folder}/pandas.parquet')
    geo = {'version': '1.1.0', 'primary_column': 'shape', 'columns': {'shape': {'encoding': 'WKB', 'geometry_types': ['Point']}}}
    points = pa.table({'row': row, 'shape': column(lambda i: struct.pack('<BIdd', 1, 1, i, -i), pa.binary())})
    pq.write_table(points.replace_schema_metadata({'geo': json.dumps(geo)}), f'{folder}/geo.parquet')


def read(path):
    # In nanoseconds, pyarrow itself wraps INT96.
    return pq.ParquetFile(path, coerce_int96_timestamp_unit='us').read()


def as_bytes(table):
    """Equal for equal values, NaN included, which `equals` takes to differ from itself."""
    plain = [each.cast(each.type.value_type) if pa.types.is_dictionary(each.type) else each for each in table.columns]
    return [each.combine_chunks().to_string(window=10**9, container_window=10**9, element_size_limit=10**9) for each in plain]


def leaves(path):
    described = [(leaf.path, leaf.physical_type, str(leaf.logical_type), leaf.max_definition_level) for leaf in pq.ParquetFile(path).schema]
    return [leaf for leaf in described if leaf[0] not in ADDED]


def compare_with_duckdb(original, result):
    want, got = duckdb.read_parquet(original), duckdb.read_parquet(result).select(f"* exclude ({', '.join(ADDED)})")
    assert (want.columns, want.types) == (got.columns, got.types), 'DuckDB reads other types'
    assert repr(want.fetchall()) == repr(got.fetchall()), 'DuckDB reads other values'


def compare(original, result, rows=None):
    try:
        want = read(original)
    except (pa.ArrowException, OSError):
        return compare_with_duckdb(original, result)
    got = read(result)
    assert got['mark'].to_pylist() == [1] * got.num_rows, 'a row was not enriched'
    got = got.drop_columns([name for name in ADDED if name in got.column_names])
    if rows is not None:
        want = pa.concat_tables([want.slice(row, 1) for row in rows])
    assert leaves(original) == leaves(result), 'the Parquet types differ'
    assert got.schema.equals(want.schema), f'the Arrow types differ: {got.schema}'
    assert got.equals(want) or as_bytes(got) == as_bytes(want), 'the values differ'
    for key in (b'pandas', b'geo'):
        assert (got.schema.metadata or {}).get(key) == (want.schema.metadata or {}).get(key), f'the {key} metadata differs'


def check(cases):
    for case in json.loads(cases):
        try:
            compare(*case)
        except Exception as error:
            print(f'{os.path.basename(case[1])}: {error!r}'[:600])
    print(len(json.loads(cases)), 'compared')


{'write': write, 'check': check}[sys.argv[1]](sys.argv[2])
