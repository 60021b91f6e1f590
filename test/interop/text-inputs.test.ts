import { mkdtempSync, readdirSync } from 'node:fs';
import { expect, test } from 'vitest';
import { convertFiles } from '../../dist/formats/input/convert-files.js';
import { detectFormat } from '../../dist/formats/input/detect-format.js';
import { workdir } from '../helpers/workdir.js';
import { python } from './python.js';

async function convert(path, name) {
  const file = { name, path: path(name) };
  const [converted] = await convertFiles(
    [{ ...file, format: await detectFormat(file) }],
    { header: true, types: new Map() },
    { scratch: mkdtempSync(path('.scratch-')) },
  );
  return converted;
}

/** Runs `write` in a new folder, converts every file in it, and runs `check` with each `source` and its `result`. */
async function compare(write, check) {
  const { dir, path } = workdir();
  const imports = `import os, sys, datetime as dt, decimal, uuid
import pandas as pd, polars as pl, pyarrow as pa, pyarrow.parquet as pq
os.chdir(sys.argv[1])\n`;
  await python(imports + write, dir);
  const pairs = [];
  for (const name of readdirSync(dir)) pairs.push(name, await convert(path, name));
  expect(pairs).not.toEqual([]);
  const loop = 'for source, result in zip(sys.argv[2::2], sys.argv[3::2]):';
  await python(imports + loop + check.replaceAll('\n', '\n  '), dir, ...pairs);
}

test('Arrow files keep their values, types and metadata', () =>
  compare(
    `
def column(value, type): return pa.array([value, None, value] * 2000, type)
at = dt.datetime(2024, 1, 2, 3, 4, 5)
plain = {
  'null': column(None, pa.null()), 'bool': column(True, pa.bool_()), 'i8': column(-128, pa.int8()),
  'u16': column(65535, pa.uint16()), 'u32': column(2**32 - 1, pa.uint32()), 'u64': column(2**64 - 1, pa.uint64()),
  'f32': column(0.1, pa.float32()), 'f16': column(1.5, pa.float32()).cast(pa.float16()),
  'text': pa.array([f'é {i * i}' for i in range(6000)]), 'large': column('x', pa.large_string()),
  'bytes': column(b'\\xff', pa.binary()), 'dec': column(decimal.Decimal('-1.25'), pa.decimal128(38, 2)),
  'day': column(at.date(), pa.date32()), 'ns': column(1700000000123456789, pa.timestamp('ns', 'Europe/Paris')),
  'time': column(at.time(), pa.time64('us')), 'span': column(5, pa.duration('ms')),
  'dict': column('a long category name', pa.string()).dictionary_encode(),
  'list': column(['a string of more than twelve bytes', None], pa.list_(pa.string())),
  'struct': column({'a': None, 'b': [[1], []]}, pa.struct([('a', pa.int32()), ('b', pa.list_(pa.list_(pa.int64())))])),
  'vector': pa.array([[1, 2]] * 6000, pa.list_(pa.float32(), 2)),
}
table = pa.table({**plain,
  'view': column('a string of more than twelve bytes', pa.string_view()), 'fixed': column(b'ab', pa.binary(2)),
  'd32': column(decimal.Decimal('-1.25'), pa.decimal32(5, 2)), 'd64': column(decimal.Decimal('1.25'), pa.decimal64(12, 2)),
  'd256': column(decimal.Decimal(-10**60), pa.decimal256(70, 0)),
  'map': column([('k', 1), ('l', None)], pa.map_(pa.string(), pa.int32())),
  'uuid': column(uuid.UUID(int=7).bytes, pa.uuid()), 'json': column('{}', pa.json_()),
  '~s': column(at, pa.timestamp('s', 'Asia/Tokyo')), '~time': column(at.time(), pa.time32('s')),
  '~date64': column(at.date(), pa.date64()), '~vector': column([1, 2], pa.list_(pa.float32(), 2)),
}, metadata={'owner': 'me'})
for codec in [None, 'lz4', 'zstd']:
  for kind, new in [('file', pa.ipc.new_file), ('stream', pa.ipc.new_stream)]:
    with new(f'{codec}.{kind}', table.schema, options=pa.ipc.IpcWriteOptions(compression=codec)) as out:
      out.write_table(table, 5001)
for codec in ['uncompressed', 'lz4', 'zstd']:
  pl.from_arrow(pa.table(plain)).write_ipc(f'polars-{codec}.file', compression=codec)
pl.from_arrow(pa.table(plain)).write_ipc_stream('polars.stream')
pd.DataFrame({'n': range(300000), 'c': pd.Categorical(['a', 'b'] * 150000)}).to_feather('pandas.file')
pa.ipc.new_file('empty.file', pa.table(plain).schema).close()
parts = [pa.record_batch({'d': pa.array(values).dictionary_encode()}) for values in [['a'], ['a', 'b', None], ['c']]]
with pa.ipc.new_stream('deltas.stream', parts[0].schema, options=pa.ipc.IpcWriteOptions(emit_dictionary_deltas=True)) as out:
  for part in parts: out.write_batch(part)
`,
    `
want = (pa.ipc.open_file if source.endswith('file') else pa.ipc.open_stream)(source).read_all()
got = pq.read_table(result)
assert got.column_names == want.column_names and (got.schema.metadata or {}) == (want.schema.metadata or {}), source
for name in want.column_names:
  assert got[name].to_pylist() == want[name].to_pylist(), (source, name)
  if pa.types.is_dictionary(want[name].type): assert pa.types.is_dictionary(got[name].type), (source, name)
  elif name[0] != '~': assert got[name].type == want[name].type, (source, name, got[name].type)
`,
  ));

test('a type that Parquet cannot hold is refused by name', async () => {
  const { dir, path } = workdir();
  await python(
    `import os, sys, pyarrow as pa, pyarrow.compute as pc
os.chdir(sys.argv[1])
for name, values in {
  'Interval': pa.array([(1, 2, 3)], pa.month_day_nano_interval()),
  'Union': pa.UnionArray.from_sparse(pa.array([0], pa.int8()), [pa.array([1])]),
  'date64': pa.array([1], pa.date64()),
  'run_end_encoded': pc.run_end_encode(pa.array([1, 1])),
}.items():
  table = pa.table({'v': values})
  with pa.ipc.new_file(name, table.schema) as out: out.write_table(table)`,
    dir,
  );
  for (const name of readdirSync(dir)) await expect(convert(path, name)).rejects.toThrow(new RegExp(`column.*${name}`));
});

test('CSV and JSON from pandas, Polars and pyarrow come back as they were', () =>
  compare(
    `
import pyarrow.csv
frame = pd.DataFrame({'id': [2**53 + i for i in range(30000)], 'x': [i / 8 for i in range(30000)],
  'text': [f'é "{i}",;\\n' for i in range(30000)], 'ok': [True, False] * 15000})
frame.to_csv('pandas.csv.gz', index=False)
frame.to_csv('german.csv', index=False, sep=';', decimal=',', encoding='cp1252')
frame.to_json('pandas.json', orient='records', indent=1)
pl.from_pandas(frame).write_csv('polars.tsv', separator='\\t')
pl.from_pandas(frame).write_ndjson('polars.jsonl')
with pa.CompressedOutputStream('pyarrow.csv.zst', 'zstd') as out: pyarrow.csv.write_csv(pa.table(frame), out)
`,
    `
want = [{'id': 2**53 + i, 'x': i / 8, 'text': f'é "{i}",;\\n', 'ok': i % 2 == 0} for i in range(30000)]
assert pq.read_table(result).to_pylist() == want, source
`,
  ));
