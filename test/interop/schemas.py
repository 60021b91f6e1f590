"""Tables of several files, written and read back by their own writers. Usage: schemas.py <group> <folder> <command...>"""
import datetime as dt
import json
import os
import struct
import subprocess
import sys
from decimal import Decimal
from pathlib import Path

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
from pandas.testing import assert_frame_equal

GROUP, FOLDER, *COMMAND = sys.argv[1:]
ADDED = ['one', 'one_error']


def bucketline(line, code=0):
    result = subprocess.run([*COMMAND, *line.split()], text=True, capture_output=True, check=False)
    assert result.returncode == code and 'fault in bucketline' not in result.stderr, f'{line}: {result.stderr}'
    return result


def run(flags='', output='out.parquet', source='in', code=0):
    return bucketline(f'run fn {source} --module ./f.mjs#one --overwrite -o {output} {flags}', code)


def refused(*words, flags=''):
    message = run(flags, code=1).stderr
    assert all(word in message for word in ('0.parquet', '1.parquet', *words)), message


def write(*tables, folder='in'):
    """Each table by its own library."""
    Path(folder).mkdir(exist_ok=True)
    for old in Path(folder).iterdir():
        old.unlink()
    for number, table in enumerate(tables):
        path = f'{folder}/{number}.parquet'
        if isinstance(table, pa.Table):
            pq.write_table(table, path)
        elif isinstance(table, pd.DataFrame):
            table.to_parquet(path)
        else:
            table.write_parquet(path)


def same(seen, right):
    assert seen == right, f'{seen!r}, and should be {right!r}'


def in_pandas(path='out.parquet'):
    return pd.read_parquet(path).drop(columns=ADDED)


def footer(key, path='out.parquet'):
    """Both copies, which must agree."""
    stored = pq.read_metadata(path).metadata.get(key.encode())
    same((pq.read_schema(path).metadata or {}).get(key.encode()), stored)
    return stored and json.loads(stored)


def lines(path='out.jsonl'):
    return [json.loads(line) for line in Path(path).read_text().splitlines()]


def enum(values, categories):
    return pl.DataFrame({'e': pl.Series(values, dtype=pl.Enum(categories)),
                         'nested': pl.Series([[each] for each in values], dtype=pl.List(pl.Enum(categories)))})


def ordered(values, categories):
    return pd.DataFrame({'c': pd.Categorical(values, categories, ordered=True)})


def categories_of_polars():
    whole = enum(['red', 'é;2'], ['red', 'green', 'é;2'])
    write(enum(['red'], ['red', 'green']), whole[1:])
    run()
    same(pl.read_parquet('out.parquet').drop(ADDED).schema, whole.schema)
    same(pl.read_parquet('out.parquet').drop(ADDED).rows(), whole.rows())
    write(enum(['a'], ['a', 'b']), enum(['a'], ['b', 'a']))
    refused('["b", "a"]')
    write(enum(['a'], ['a']), pl.DataFrame({'e': ['z'], 'nested': [['z']]}))
    assert 'no order' in run().stderr
    same(pl.read_parquet('out.parquet').drop(ADDED).rows(), [('a', ['a']), ('z', ['z'])])


def categories_in_a_growing_hive_folder():
    os.mkdir('in')
    for day, values in enumerate([['a'], ['a', 'b'], ['a', 'b', 'c']]):
        write(enum(values[-1:], values), folder=f'in/day={day}')
        bucketline('enrich fn in --module ./f.mjs#one -o enriched')
        for folder in 'in', 'enriched':
            bucketline(f'merge {folder} -o {folder}.parquet')
            same(pl.read_parquet(f'{folder}.parquet')['e'].to_list(), values)


def categories_of_pandas():
    write(ordered(['high'], ['low', 'high']), ordered(['mid', 'low'], ['low', 'mid', 'high']))
    run()
    assert_frame_equal(in_pandas(), ordered(['high', 'mid', 'low'], ['low', 'mid', 'high']))
    write(ordered(['a'], ['a', 'b']), ordered(['a'], ['b', 'a']))
    refused('ordered categories')
    write(ordered(['a'], ['a', 'b']), ordered(['c'], ['a', 'c']))
    refused('ordered categories')
    ordered(['high'], ['low', 'high']).to_feather('0.arrow')
    ordered(['mid'], ['low', 'mid', 'high']).to_feather('1.arrow')
    run(source='0.arrow 1.arrow')
    assert_frame_equal(in_pandas(), ordered(['high', 'mid'], ['low', 'mid', 'high']))


def index_of_one_file():
    frame = pd.DataFrame({'t': list('dcba'), 'k': [1, 0, 1, 0]}, index=pd.RangeIndex(107, 99, -2, name='sku'))
    write(frame)
    for flags, right in [('', frame), ('--limit 2', frame[:2]), ('--where sku<105', frame[2:]),
                         ('--order-by t', frame[::-1]), ('--columns t --limit 3', frame[['t']][:3]),
                         ('--partition-by k', frame.iloc[[1, 3, 0, 2]]), ('--args sku', frame)]:
        run(flags)
        assert_frame_equal(in_pandas(), right)
    run(output='out.jsonl')
    same([row['sku'] for row in lines()], [107, 105, 103, 101])
    bucketline('bucketize in --bucket-size 3 -o buckets')
    run('--columns t,k --order-by t', source='buckets')
    assert_frame_equal(in_pandas(), frame[::-1])
    bucketline('run fn in --module ./f.mjs#keys --limit 1 -o keys.jsonl')
    same(lines('keys.jsonl')[0]['keys'], 't,k')


def index_of_several_files():
    def frame(ids, name):
        return pd.DataFrame({'t': [str(each) for each in ids]}, index=pd.Index(ids, name=name))

    for frames in ([frame(range(10, 12), 'id'), frame(range(50, 52), 'id'), frame([9, 3, 4], 'id')],
                   [frame(range(10, 12), 'id')] * 2,
                   [frame(range(2), None), frame([9, 3, 4], None)],
                   [frame(range(2), None), frame(range(7, 9), None)],
                   [frame(range(2), 't'), frame(range(7, 9), 't')]):
        write(*frames)
        run()
        assert_frame_equal(in_pandas(), pd.concat(frames))
    bucketline('merge in --drop t -o merged.parquet')
    same(pd.read_parquet('merged.parquet').index.tolist(), [0, 1, 7, 8])
    write(frame(range(2), None), frame(range(3), None))
    run()
    same(pq.read_schema('out.parquet').names, ['t', *ADDED])


def dtypes_of_pandas():
    def frame(number, dtype, zone, unit, source):
        made = pd.DataFrame({'n': pd.array([number, None], dtype), 'at': pd.date_range('2020', periods=2, tz=zone, unit=unit),
                             'took': pd.to_timedelta([1, 2], unit='s').as_unit(unit), 'p': pd.period_range('2020-01', periods=2, freq='M')})
        made.attrs = {'source': source}
        return made

    frames = [frame(1, 'Int8', 'Europe/Oslo', 'ms', 'a'), frame(2**62 + 1, 'Int64', 'Asia/Tokyo', 'ns', 'b')]
    write(*frames)
    assert 'time zones' in run().stderr
    right = pd.concat([each.assign(at=each['at'].dt.tz_convert('UTC')) for each in frames], ignore_index=True)
    assert_frame_equal(in_pandas(), right)
    same(pd.read_parquet('out.parquet').attrs, {})
    Path('more.csv').write_text('other\nx\n')
    run(source='more.csv in/0.parquet')
    assert_frame_equal(in_pandas().drop(columns='other')[1:].reset_index(drop=True), frames[0], check_flags=False)
    write(*[pd.DataFrame({'p': pd.period_range('2020', periods=1, freq=freq)}) for freq in 'MD'])
    refused('period(M)', 'period(D)')
    write(*[pd.DataFrame({'i': pd.interval_range(0, 1, closed=side)}) for side in ('left', 'right')])
    refused('pandas.interval')


def dtypes_of_column_labels():
    for labels, right in [(pd.MultiIndex.from_tuples([('a', 1), ('a', 2)]), ('one', '')), ([5, 7], 'one'), (pd.RangeIndex(2), 'one')]:
        write(pd.DataFrame([[1, 2]], columns=labels))
        run()
        same(pd.read_parquet('out.parquet').columns[2], right)


def numbers_widen():
    cases = {
        'small': ([-128], pa.int8(), [255], pa.uint8(), pa.int16()),
        'unsigned': ([2**32 - 1], pa.uint32(), [2**64 - 1], pa.uint64(), pa.uint64()),
        'signs': ([2**63 - 1], pa.uint64(), [-1], pa.int32(), pa.int64()),
        'floats': ([0.5], pa.float32(), [0.1], pa.float64(), pa.float64()),
        'whole': ([2**60], pa.int64(), [0.5], pa.float32(), pa.float64()),
        'money': ([Decimal('999.9')], pa.decimal128(4, 1), [Decimal('-0.001')], pa.decimal128(3, 3), pa.decimal128(6, 3)),
        'count': ([-2**31], pa.int32(), [Decimal('0.25')], pa.decimal128(4, 2), pa.decimal128(12, 2)),
        'at': ([dt.datetime(1, 1, 1)], pa.timestamp('ms'), [dt.datetime(2020, 1, 1, 0, 0, 0, 1)], pa.timestamp('us'), pa.timestamp('us')),
        'nested': ([[{'a': 1, 'd': dt.timedelta(1)}, None]], pa.list_(pa.struct({'a': pa.int8(), 'd': pa.duration('s')})),
                   [[{'a': 2**40, 'd': None}]], pa.list_(pa.struct({'a': pa.int64(), 'd': pa.duration('ms')})),
                   pa.list_(pa.struct({'a': pa.int64(), 'd': pa.duration('ms')}))),
        'map': ([[(1, 2)]], pa.map_(pa.int8(), pa.int8()), [[(300, 0.5)]], pa.map_(pa.int16(), pa.float32()), pa.map_(pa.int16(), pa.float32())),
        'empty': ([[]], pa.list_(pa.int32()), [[{'a': 'x', 'b': 'y'}]], *[pa.list_(pa.struct({'a': pa.string(), 'b': pa.string()}))] * 2),
    }
    write(*[pa.table({name: pa.array(case[at], case[at + 1]) for name, case in cases.items()}) for at in (0, 2)])
    run()
    run(output='out.arrow')
    for table in pq.read_table('out.parquet'), pa.ipc.open_file('out.arrow').read_all():
        for name, (first, _, second, _, wide) in cases.items():
            same((name, table[name].type, table[name].to_pylist()), (name, wide, first + second))
    same(duckdb.sql("select money, count from 'out.parquet'").fetchall(), [(Decimal('999.9'), -2**31), (Decimal('-0.001'), Decimal('0.25'))])


def numbers_that_would_change():
    for first, second in [(pa.array([2**53 + 1]), pa.array([0.5])), (pa.array([2**63], pa.uint64()), pa.array([-1])),
                          (pa.array([dt.datetime(9999, 1, 1)]), pa.array([1], pa.timestamp('ns'))),
                          (pa.array([1], pa.timestamp('us')), pa.array([1], pa.timestamp('us', 'UTC'))),
                          (pa.array([1], pa.duration('s')), pa.array([1])), (pa.array([Decimal('0.1')]), pa.array([0.1]))]:
        write(pa.table({'id': [1], 'n': first}), pa.table({'id': [2], 'n': second}))
        refused('"n"')
    run('--columns id --order-by id')
    same(in_pandas()['id'].tolist(), [1, 2])
    for flags in '--args n', '--where n>0', '--order-by n':
        assert '1.parquet' in subprocess.run([*COMMAND, *f'run fn in --module ./f.mjs#one --columns id -o x.parquet {flags}'.split()],
                                             text=True, capture_output=True, check=False).stderr
    bucketline('merge in --drop n -o merged.parquet')
    same(json.loads(bucketline('inspect in --columns id --json').stdout)['head'], [{'id': 1}, {'id': 2}])


def labelled(value, names, **more):
    features = {'label': {'names': names, '_type': 'ClassLabel'}, 't': {'dtype': 'string', '_type': 'Value'}}
    return pa.table({'label': [value], 't': ['x']}, metadata={'huggingface': json.dumps({'info': {'features': features}}), **more})


def footers_of_hugging_face():
    write(labelled(0, ['neg'], split='a', licence='1'), labelled(1, ['neg', 'pos'], split='b', licence='1'))
    assert '"split"' in run().stderr
    same((footer('huggingface')['info']['features']['label']['names'], footer('split'), footer('licence')), (['neg', 'pos'], None, 1))
    run('--as label --replace')
    same(list(footer('huggingface')['info']['features']), ['t'])
    write(labelled(0, ['neg', 'pos']), labelled(0, ['pos', 'neg']))
    refused('ClassLabel')
    run('--columns t')
    same(list(footer('huggingface')['info']['features']), ['t'])


def points(**entry):
    geo = {'version': '1.1.0', 'primary_column': 'g', 'columns': {'g': {'encoding': 'WKB', 'geometry_types': ['Point'], **entry}}}
    return pa.table({'g': [struct.pack('<BIdd', 1, 1, 1, 2)], 'id': [1]}, metadata={'geo': json.dumps(geo)})


def footers_of_geoparquet():
    write(points(bbox=[0, 0, 1, 1], orientation='counterclockwise'), points(crs={'id': {'authority': 'EPSG', 'code': 4326}}))
    run()
    same(footer('geo')['columns'], {'g': {'encoding': 'WKB', 'geometry_types': []}})
    for other, word in [(points(crs={'id': {'authority': 'EPSG', 'code': 3857}}), 'EPSG:3857'), (points(crs=None), 'unknown CRS'),
                        (points(edges='spherical'), 'spherical'), (points().replace_schema_metadata(), 'no geometry')]:
        write(points(), other)
        refused(word)
    run('--columns id')
    same(footer('geo'), None)


def footers_of_spark_calendars():
    def days(year, **keys):
        return pa.table({'day': [dt.date(year, 1, 1)]}, metadata={f'org.apache.spark.{key}': value for key, value in keys.items()})

    write(days(1000, version='3.5.0', legacyDateTime=''), days(2020, version='4.0.0'))
    run()
    assert b'org.apache.spark.legacyDateTime' in pq.read_metadata('out.parquet').metadata
    write(days(2020, version='3.5.0'), days(1000, version='2.4.8'))
    refused('legacy calendar')


def values_of_polars():
    frame = pl.DataFrame({'took': [dt.timedelta(seconds=-90.5)], 'n': pl.Series([-2**100], dtype=pl.Int128),
                          'u': pl.Series([[2**127]], dtype=pl.List(pl.UInt128)), 's': [{'d': dt.timedelta(0)}]})
    write(frame)
    run(output='out.jsonl')
    same([lines()[0][name] for name in frame.columns], ['-PT90.5S', -2**100, [2**127], {'d': 'PT0S'}])
    for _ in 'asked', 'cached':
        bucketline('run fn in --module ./f.mjs#text --args took,n --cache-dir cache -o out.jsonl')
        same(lines()[0]['text'], f'-PT90.5S {-2**100}')
    run(output='out.arrow')
    run()
    for read in pl.read_ipc('out.arrow'), pl.read_parquet('out.parquet'):
        same((read.drop(ADDED).schema, read.drop(ADDED).rows()), (frame.schema, frame.rows()))


def values_of_periods():
    frame = pd.DataFrame({f'p{at}': pd.PeriodIndex(['1969-03-05 04:05:06', '2024-12-31'], freq=freq)
                          for at, freq in enumerate(['Y', 'Y-JUN', 'Q', 'Q-MAR', 'M', 'W', 'W-WED', 'D', 'h', 'min', 's'])})
    write(frame)
    run(output='out.jsonl')
    same([[row[name] for name in frame] for row in lines()], [[str(each) for each in row] for row in frame.values])


def sql_sorts_by_the_order_of_the_type():
    levels = ['low', 'medium', 'high']
    for table, right in [
        (pl.DataFrame({'a': pl.Series(['high', None, 'low', 'medium'], dtype=pl.Enum(levels))}), [*levels, None]),
        (pd.DataFrame({'a': pd.Categorical(['high', 'low'], levels, ordered=True)}), ['low', 'high']),
        (pl.DataFrame({'a': pl.Series([5, -5, 300], dtype=pl.Int128)}), [-5, 5, 300]),
    ]:
        write(table)
        run('--order-by a', 'out.jsonl')
        same([row['a'] for row in lines()], right)


def sql_warns_of_what_it_reads_otherwise():
    write(pd.DataFrame({'a': pd.Categorical(['x'], ordered=True), 'd': pd.to_timedelta([1], 's')}))
    assert 'compares "a" as text' in run("--where a>='x'").stderr
    assert 'ticks' in run('--where d>60').stderr
    assert 'warning' not in run("--where a<>'y'").stderr


def losses_of_an_index_are_named():
    write(pd.DataFrame({'p': pd.period_range('2023', periods=2, freq='Y')}, index=pd.RangeIndex(5, 7, name='sku')))
    message = run(output='out.delta').stderr
    assert 'index "sku"' in message and 'no periods' in message, message
    assert 'index "sku"' not in run('--columns sku,p', 'kept.delta').stderr
    for query, names in [('* from input', []), ('sku from input', ['sku'])]:
        Path('job.yaml').write_text(f'steps:\n  a: {{from: in, sql: select {query}, to: out.parquet}}')
        same('lacks the pandas index' in bucketline('pipeline job.yaml').stderr, not names)
        same([name for name in pq.read_schema('out.parquet').names if name == 'sku'], names)
    write(pd.DataFrame({'a': [1, 2]}, index=pd.RangeIndex(1, 3, name='id')), pd.DataFrame({'a': [3], 'id': [7]}))
    run(output='out.jsonl')
    same([(list(row), row['id']) for row in lines()], [(['a', 'id', *ADDED], each) for each in (1, 2, 7)])


def losses_of_a_spark_interval_are_named():
    def interval(name, kind):
        document = json.dumps({'type': 'struct', 'fields': [{'name': 'a', 'type': name}]})
        return pa.table({'a': pa.array([1], kind)}, metadata={'org.apache.spark.sql.parquet.row.metadata': document})

    write(interval('interval day', pa.int64()))
    assert 'number of microseconds' in run().stderr
    write(interval('interval year', pa.int32()), interval('interval day', pa.int64()))
    refused('months', 'microseconds')


def index_of_a_partitioned_write_is_not_guessed():
    frame = pd.DataFrame({'sku': [100, 101, 102, 103], 'k': list('abab'), 'own': [100, 101, 102, 103]}).set_index('sku')
    frame.to_parquet('in', partition_cols=['k'])
    assert 'index "sku" is left out' in run().stderr
    same(in_pandas().index.name, None)
    frame.to_parquet('stored', partition_cols=['k'], index=True)
    run(source='stored')
    same(list(in_pandas().index), list(in_pandas().own))


def index_levels_that_one_file_lacks_get_names():
    write(pd.DataFrame({'v': [1]}, index=pd.MultiIndex.from_tuples([('a', 'x')])), pd.DataFrame({'v': [3]}, index=['q']))
    run()
    same(list(in_pandas().columns), ['v', '__index_level_1__'])


def losses_of_labels_and_of_an_order_are_named():
    write(labelled(1, ['neg', 'pos']))
    assert 'no ClassLabel' in run(output='table.delta').stderr
    Path('job.yaml').write_text('steps: {all: {from: in, sql: select * from input, to: all.parquet}}')
    assert 'is a ClassLabel' in bucketline('pipeline job.yaml').stderr
    pd.DataFrame({'s': pd.Categorical([1, 2], categories=[2, 1], ordered=True)}).to_feather('a.feather')
    assert 'order is lost' in run(source='a.feather').stderr


def losses_spare_a_label_in_a_struct_that_grew():
    label, number = {'names': ['n', 'p'], '_type': 'ClassLabel'}, {'dtype': 'int64', '_type': 'Value'}
    write(*(pa.table({'s': [row]}, metadata={'huggingface': json.dumps({'info': {'features': {'s': feature}}})})
            for row, feature in [({'l': 0}, {'l': label}), ({'l': 1, 'x': 2}, {'l': label, 'x': number})]))
    run()
    same(footer('huggingface')['info']['features']['s'], {'l': label, 'x': number})


checks = [check for name, check in list(globals().items()) if name.startswith(f'{GROUP}_')]
for check in checks:
    os.mkdir(Path(FOLDER, check.__name__))
    os.chdir(Path(FOLDER, check.__name__))
    Path('f.mjs').write_text('export const one = () => 1, keys = (row) => Object.keys(row).join(), text = (a, b) => `${a} ${b}`;'
                             'text.cache = true')
    try:
        check()
    except Exception as error:
        print(f'{check.__name__}: {error!r}'[:1000])
print(len(checks), 'checked')
