import { createHash } from 'node:crypto';
import {
  Binary,
  Bool,
  Field,
  Float64,
  Int32,
  Int64,
  List,
  makeBuilder,
  Struct,
  Table,
  Uint64,
  Utf8,
  Vector,
} from 'apache-arrow';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { bucketize, merge } from '../dist/index.js';
import { sortByKey } from '../dist/stages/bucketize/sort.js';
import { joinSpans, wholeOf } from '../dist/table/batch.js';
import { listNode, scalarNode } from '../dist/table/schema-nodes.js';
import { batchFromValues } from '../dist/table/shred.js';
import { columnReader } from '../dist/table/values.js';
import { readTable, writeTable } from './helpers/tables.js';
import { workdir } from './helpers/workdir.js';

const kind = (type, values) => ({ type, values: fc.option(values, { freq: 4 }) });
const awkwardText = fc.oneof(
  fc.constantFrom('', 'NULL', '007', '..', 'a/b', '%41', '__HIVE_DEFAULT_PARTITION__'),
  fc.string({ unit: 'binary', maxLength: 4 }),
);
const scalars = fc.constantFrom(
  kind(new Int32(), fc.integer({ min: -3, max: 3 })),
  kind(new Int64(), fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n)),
  kind(new Uint64(), fc.bigInt(0n, 2n ** 64n - 1n)),
  kind(new Float64(), fc.double()),
  kind(new Bool(), fc.boolean()),
  kind(new Utf8(), awkwardText),
  kind(new Binary(), fc.uint8Array({ maxLength: 4 })),
);
const { any: kinds } = fc.letrec((tie) => ({
  any: fc.oneof({ maxDepth: 3 }, scalars, tie('list'), tie('struct')),
  list: tie('any').map(({ type, values }) =>
    kind(new List(new Field('element', type, true)), fc.array(values, { maxLength: 3 })),
  ),
  struct: fc
    .tuple(tie('any'), tie('any'))
    .map(([a, b]) =>
      kind(
        new Struct([new Field('a', a.type, true), new Field('b.c', b.type, true)]),
        fc.record({ a: a.values, 'b.c': b.values }),
      ),
    ),
}));

const tables = fc
  .tuple(
    scalars,
    fc.array(kinds, { maxLength: 3 }),
    fc.oneof(fc.constant(0), fc.integer({ min: 1, max: 30 }), fc.integer({ min: 10, max: 30 })),
  )
  .chain(([key, others, rows]) =>
    fc.tuple(
      ...[key, ...others].map(({ type, values }) =>
        fc.array(values, { minLength: rows, maxLength: rows }).map((cells) => ({ type, cells })),
      ),
    ),
  );

function vectorOf({ type, cells }) {
  const builder = makeBuilder({ type, nullValues: [null] });
  for (const cell of cells) builder.append(cell);
  return new Vector([builder.finish().flush()]);
}

function plain(value) {
  if (value instanceof Vector) return [...value].map(plain);
  if (value instanceof Uint8Array) return [...value];
  return value !== null && typeof value === 'object'
    ? Object.entries(value.toJSON()).map(([name, each]) => [name, plain(each)])
    : value;
}

function contentOf(path) {
  const table = readTable(path);
  return { types: table.schema.fields.map(String), rows: [...table].map(plain) };
}

test.each([
  ['by size', { bucketSize: 7 }],
  ['by hash', { buckets: 4, hashBy: 'c0' }],
  ['by value', { partitionBy: 'c0' }],
])('merge after bucketize %s returns the input', async (name, scheme) => {
  const work = workdir();
  const [input, buckets, output] = ['in.parquet', 'buckets', 'out.parquet'].map((each) => work.path(each));
  let emptyTables = 0;
  const property = fc.asyncProperty(tables, async (columns) => {
    const row = vectorOf({ type: new Int32(), cells: [...columns[0].cells.keys()] });
    writeTable(
      input,
      new Table({ row, ...Object.fromEntries(columns.map((column, index) => [`c${index}`, vectorOf(column)])) }),
      { rowGroupSize: 9 },
    );
    await bucketize({ input, output: buckets, ...scheme });
    await merge({ input: buckets, output, drop: scheme.partitionBy ? undefined : 'bucket' });
    const found = contentOf(output);
    if (name !== 'by size') found.rows.sort((a, b) => a[0][1] - b[0][1]);
    expect(found).toEqual(contentOf(input));
    emptyTables += Number(found.rows.length === 0);
  });
  await fc.assert(property, { seed: 4, numRuns: 40 });
  expect(emptyTables).toBeGreaterThan(0);
});

test('a sort that spills, and merges in several rounds, loses and moves nothing', async () => {
  const work = workdir();
  const columns = [{ node: listNode('words', scalarNode('', 'string')) }];
  const wordsOf = (key) => (key % 5 ? Array(key % 4).fill(`word ${key}`) : null);
  async function* source() {
    for (let start = 0; start < 1009; start += 50) {
      const keys = Float64Array.from({ length: Math.min(50, 1009 - start) }, (_, row) => ((start + row) * 487) % 1009);
      yield { batch: batchFromValues(columns, [Array.from(keys, wordsOf)]), keys };
    }
  }
  let spills = 0;
  const blocks = [];
  const scratch = async () => ++spills && work.dir;
  for await (const { batch } of sortByKey(source(), {
    scratch,
    limits: { runBytes: 4000, blockBytes: 1000, fanIn: 3 },
  }))
    blocks.push(wholeOf(batch));
  const wordsAt = columnReader(joinSpans(blocks), 0);
  expect(blocks.reduce((sum, { to }) => sum + to, 0)).toBe(1009);
  expect(Array.from({ length: 1009 }, (_, row) => wordsAt(row))).toEqual(
    Array.from({ length: 1009 }, (_, key) => wordsOf(key)),
  );
  expect([spills > 12, work.files()]).toEqual([true, []]);
});

test('the hash of --hash-by is the documented one', async () => {
  const work = workdir();
  const [name, id] = [
    ['Oslo', 'é', null],
    [1n, 9007199254740993n, 3n],
  ];
  writeTable(
    work.path('in.parquet'),
    new Table({ name: vectorOf({ type: new Utf8(), cells: name }), id: vectorOf({ type: new Int64(), cells: id }) }),
  );
  await bucketize({ input: work.path('in.parquet'), buckets: 1000, hashBy: 'name,id', output: work.path('b') });
  await merge({ input: work.path('b'), output: work.path('out.parquet') });
  const expected = ['Oslo\x1f1', 'é\x1f9007199254740993', '\\N\x1f3'].map(
    (key) => createHash('sha256').update(key).digest().readUInt32BE() % 1000,
  );
  const rows = [...readTable(work.path('out.parquet'))];
  expect(id.map((each) => rows.find((row) => row.id === each).bucket)).toEqual(expected);
});
