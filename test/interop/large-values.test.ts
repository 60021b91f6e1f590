import { expect, test } from 'vitest';
import { project } from '../helpers/pipelines.js';
import { workdir } from '../helpers/workdir.js';
import { python } from './python.js';

const PRELUDE = `
import glob, os, sys
import duckdb, numpy as np, pyarrow as pa, pyarrow.parquet as pq
os.chdir(sys.argv[1])
random = np.random.default_rng(3)
text = lambda size: (random.bytes(16).hex() * (size // 32 + 1))[:size]
def some(make, rows): return [None if random.random() < 0.1 else make() for _ in range(rows)]
read = lambda folder: pa.concat_tables(pq.ParquetFile(path).read() for path in sorted(glob.glob(f'{folder}/*/*.parquet')))
`;

test.each([
  'use_dictionary=True',
  'use_dictionary=False, write_page_checksum=True',
  "use_dictionary=False, compression='zstd', data_page_version='2.0'",
  "use_dictionary=False, compression='gzip', column_encoding={'t': 'DELTA_LENGTH_BYTE_ARRAY', 's.b': 'DELTA_BYTE_ARRAY'}",
])('columns that are one large page each keep every value: %s', async (writing) => {
  const work = workdir();
  await python(
    `${PRELUDE}
table = pa.table({
    't': some(lambda: text(random.integers(20_000)), 3000),
    's': some(lambda: {'b': text(random.integers(4000)).encode(), 'p': 'a.jpg'}, 3000),
    'l': some(lambda: some(lambda: text(3000), random.integers(4)), 3000),
    'v': some(lambda: random.random(random.integers(800)), 3000),
    'x': some(lambda: float(random.integers(50)), 3000),
    'b': some(lambda: True, 3000)})
pq.write_table(table, 'in.parquet', data_page_size=2**30, dictionary_pagesize_limit=2**30, ${writing})`,
    work.dir,
  );
  await work.ok('bucketize in.parquet -o buckets');
  await work.ok('merge buckets --drop bucket -o out.parquet');
  const check =
    "want = pq.read_table('in.parquet'); print(read('buckets').equals(want), pq.read_table('out.parquet').equals(want))";
  expect(await python(PRELUDE + check, work.dir)).toBe('True True\n');
});

test('vectors and binaries are ordered and told apart as DuckDB does it, with NaN, -0 and nulls', async () => {
  const work = workdir();
  await python(
    `${PRELUDE}
ends = [[], [0.0], [-0.0], [None], [float('nan')], [-float('nan')], [float('inf')], [-1.0], [0.0, 1.0]]
pq.write_table(pa.table({
    'id': range(2500),
    'v': some(lambda: [1.0] * 1000 + ends[random.integers(9)] + ends[random.integers(9)], 2500),
    'b': some(lambda: b'x' * 8000 + bytes(random.choice([0, 1, 2, 255], random.integers(4)).tolist()), 2500)}), 'in.parquet')`,
    work.dir,
  );
  const cases = [
    ['--order-by', 'v', 'ORDER BY v, id'],
    ['--order-by', 'v desc', 'ORDER BY v DESC, id'],
    ['--order-by', 'b desc nulls first', 'ORDER BY b DESC NULLS FIRST, id'],
    ['--distinct-on', 'v', 'QUALIFY id = min(id) OVER (PARTITION BY v) ORDER BY id'],
  ];
  for (const [index, [flag, value, sql]] of cases.entries()) {
    await work.ok(['bucketize', 'in.parquet', flag, value, '--columns', 'id', '-o', `out${index}`]);
    const check = `print(read('out${index}')['id'].to_pylist() == [id for id, in duckdb.sql("SELECT id FROM 'in.parquet' ${sql}").fetchall()])`;
    expect(await python(PRELUDE + check, work.dir), sql).toBe('True\n');
  }
});

test('sql sorts more long texts than DuckDB has memory for', async () => {
  const work = project('steps: { a: { from: in.parquet, sql: from input order by t desc, to: out.parquet } }');
  await python(
    `${PRELUDE}
texts = ['word ' * 1000 + f'{index * 7919 % 60_000:05}' for index in range(60_000)]
pq.write_table(pa.table({'t': texts}), 'in.parquet', write_batch_size=16)`,
    work.dir,
  );
  await work.ok('pipeline job.yaml');
  const check = `print(pq.read_table('out.parquet')['t'].to_pylist() == ['word ' * 1000 + f'{index:05}' for index in reversed(range(60_000))])`;
  expect(await python(PRELUDE + check, work.dir)).toBe('True\n');
}, 300_000);
