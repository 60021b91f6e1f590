import { expect, test } from 'vitest';
import { provider } from '../helpers/tables.js';
import { workdir } from '../helpers/workdir.js';
import { python } from './python.js';

const WRITE = `
import sys, datetime, decimal, pyarrow as pa, pyarrow.parquet as pq
n = 2500
def col(make, type, every): return pa.array([None if i % every == 1 else make(i) for i in range(n)], type)
pq.write_table(pa.table({
  'row': pa.array(range(n), pa.int32()),
  'text': col(lambda i: f'text {i}', pa.string(), 11),
  'big': col(lambda i: (-1) ** i * (2**63 - 1 - i), pa.int64(), 3),
  'money': col(lambda i: decimal.Decimal((-1) ** i * (10**25 + i)).scaleb(-6), pa.decimal128(30, 6), 5),
  'at': col(lambda i: 1_700_000_000_123_456 + i, pa.timestamp('us', 'Asia/Tokyo'), 7),
  'naive': col(lambda i: 1_700_000_000_123_456_789 + i, pa.timestamp('ns'), 4),
  'tags': col(lambda i: [None if j == 2 else f't{j}' for j in range(i % 5)], pa.list_(pa.string()), 6),
  'place': col(lambda i: {'lat': None if i % 2 else i / 7, 'ids': [i] * (i % 3)}, pa.struct([('lat', pa.float64()), ('ids', pa.list_(pa.int64()))]), 9),
}), sys.argv[1], row_group_size=700)
`;

const COMPARE = `
import sys, os, duckdb, pyarrow.parquet as pq
original, *outputs = sys.argv[1:]
want = pq.read_table(original)
names = ', '.join(f'"{name}"' for name in want.column_names)
for path in outputs:
    got = pq.read_table(path).sort_by('row')
    assert got.select(want.column_names).equals(want), f'pyarrow reads other values or types from {path}'
    source = f"read_parquet('{path}/*/*.parquet', hive_partitioning=true)" if os.path.isdir(path) else f"'{path}'"
    theirs, ours = (duckdb.sql(f'select {names} from {each} order by row') for each in (f"'{original}'", source))
    assert theirs.types == ours.types and theirs.to_arrow_table().equals(ours.to_arrow_table()), f'DuckDB differs on {path}'
    assert duckdb.sql(f'select count(*) from {source} where bucket = row // 300').fetchall()[0][0] == want.num_rows
    # A filter reads the statistics, which must not hide a row.
    for test in ['big < 0', 'money < 0', 'money > 0', "text >= 'text 9'"]:
        assert len({duckdb.sql(f'select count(*) from {each} where {test}').fetchall()[0] for each in (f"'{original}'", source)}) == 1, test
    extra = got.select([name for name in got.column_names if name not in want.column_names])
    vectors = duckdb.sql(f'select count(*) from {source} where embedding[3] = length(text)').fetchall()[0][0] if 'embedding' in extra.column_names else 0
    print(extra.column_names, vectors, got['embedding'].null_count if vectors else 0)
`;

test('pyarrow and DuckDB read the buckets, the enriched buckets and the merged file, with every value unchanged', async () => {
  const [work, api] = [workdir(), await provider()];
  await python(WRITE, work.path('in.parquet'));
  await work.ok('bucketize in.parquet --bucket-size 300 -o buckets');
  await work.ok(`enrich embed buckets --text text ${api.flags} -o enriched`);
  await work.ok('merge enriched -o out.parquet');

  const found = await python(
    COMPARE,
    ...['in.parquet', 'buckets', 'enriched', 'out.parquet'].map((name) => work.path(name)),
  );
  const enriched = "['embedding', 'embedding_error', 'bucket'] 2272 228";
  expect(found.trim().split('\n')).toEqual(["['bucket'] 0 0", enriched, enriched]);
});

const READ_TEXT = `
import sys, json, decimal, duckdb, pandas as pd, pyarrow.parquet as pq
original, *outputs = sys.argv[1:]
want = pq.read_table(original).to_pandas(types_mapper=pd.ArrowDtype)
values = lambda column, parse=lambda value: value: [None if value is None or value is pd.NA or value is pd.NaT or value != value else parse(value) for value in column]
for path in outputs:
    if path.endswith('.json'):
        # pandas' own parser refuses a number as long as those of money.
        assert values(pd.read_json(path.replace('out.json', 'plain.json'))['text']) == values(want['text'])
        got = pd.DataFrame(json.load(open(path), parse_float=str), dtype=object)
    else:
        got = pd.read_csv(path, sep='\\t' if path.endswith('.tsv') else ',', dtype={'money': str}, dtype_backend='pyarrow')
        assert values(got['place'], json.loads) == values(want['place']) and values(got['tags'], json.loads) == values(want['tags'])
    assert list(got) == list(want)
    for name, parse in {'text': str, 'big': int, 'money': decimal.Decimal, 'at': pd.Timestamp, 'naive': pd.Timestamp}.items():
        assert values(got[name], parse) == values(want[name]), f'pandas differs on {name} of {path}'
    ours, theirs = (duckdb.sql(f"select row, text, big from '{each}'").fetchall() for each in (path, original))
    assert ours == theirs, f'DuckDB differs on {path}'
    print(len(got))
`;

test('pandas and DuckDB read CSV, TSV and JSON with exact values', async () => {
  const work = workdir();
  await python(WRITE, work.path('in.parquet'));
  const outputs = ['out.csv', 'out.tsv', 'out.json'];
  await work.ok('bucketize in.parquet -o b');
  for (const name of outputs) await work.ok(`merge b --drop bucket -o ${name}${name === 'out.csv' ? ' --bom' : ''}`);
  await work.ok('merge b --drop money -o plain.json');
  const found = await python(READ_TEXT, ...['in.parquet', ...outputs].map((name) => work.path(name)));
  expect(found).toBe('2500\n'.repeat(3));
});
