import { Field } from 'apache-arrow';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { decodeRuns, decodeWithWasm } from '../dist/formats/parquet/decode.js';
import { encodeArrow, encodeBatch } from '../dist/formats/parquet/encode.js';
import { decodeFlat } from '../dist/formats/parquet/flat/decode.js';
import { decodeVectors } from '../dist/formats/parquet/flat/decode-vectors.js';
import { pageHeader } from '../dist/formats/parquet/page-format.js';
import { leafPaths, Repetition } from '../dist/table/schema.js';
import { listNode, scalarNode } from '../dist/table/schema-nodes.js';
import { batchFromValues } from '../dist/table/shred.js';
import { columnReader } from '../dist/table/values.js';

const unsigned = (bits) => ({
  ...scalarNode('c', `int${bits}`),
  logicalType: { field_10: { field_1: bits, field_2: false } },
});
const KINDS = [
  [scalarNode('c', 'bool'), fc.boolean()],
  [scalarNode('c', 'int32'), fc.integer()],
  [scalarNode('c', 'int64'), fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n)],
  [unsigned(32), fc.integer({ min: 0, max: 2 ** 32 - 1 })],
  [unsigned(64), fc.bigInt(0n, 2n ** 64n - 1n)],
  [scalarNode('c', 'float32'), fc.float()],
  [scalarNode('c', 'float64'), fc.double()],
  [scalarNode('c', 'string'), fc.string({ unit: 'grapheme', maxLength: 4 })],
];

/** Runs of values from a pool, so that there are dictionaries, repeats and stretches of nulls. */
const columns = fc.constantFrom(...KINDS).chain(([node, value]) =>
  fc
    .tuple(
      fc.array(value, { minLength: 1, maxLength: 60, size: 'max' }),
      fc.array(fc.tuple(fc.nat(70), fc.constantFrom(1, 1, 1, 2, 9, 70)), { minLength: 1, maxLength: 60, size: 'max' }),
      fc.boolean(),
      fc.boolean(),
    )
    .map(([pool, runs, isOptional, hasRepeats]) => ({
      node: { ...node, repetition: Number(isOptional) },
      values: runs.flatMap(([pick, length]) =>
        new Array(hasRepeats ? length : 1).fill(pool[pick] ?? (isOptional ? null : pool[0])),
      ),
    })),
);

const runOf = (node, { codec, values, bytes, dictionarySize }) => ({
  path: leafPaths(node)[0],
  codec,
  values,
  dictionary: bytes.subarray(0, dictionarySize),
  data: bytes.subarray(dictionarySize),
});
const cells = (node, data) => {
  const read = columnReader({ columns: [{ node }], leaves: [[data]], rows: data.length }, 0);
  return Array.from({ length: data.length }, (_, row) => read(row));
};
const hex = (bytes) => bytes && Buffer.from(bytes).toString('hex');

async function encodeByCodec({ columns: [{ node }], leaves: [[data]] }, compression) {
  const field = new Field('', data.type, node.repetition === Repetition.optional);
  return (await encodeArrow([{ field, data }], compression))[0].chunks[0];
}

async function expectAgreement({ node, values }, compression, skip, rows) {
  const batch = batchFromValues([{ node }], [values]);
  const [[ours]] = await encodeBatch(batch, compression);
  const theirs = await encodeByCodec(batch, compression);
  const wanted = values.slice(skip, skip + rows);
  const [byCodec] = await decodeWithWasm([runOf(node, ours)], skip, rows);
  expect(cells(node, byCodec)).toEqual(wanted);
  for (const chunk of [ours, theirs])
    expect(cells(node, await decodeFlat(runOf(node, chunk), skip, rows))).toEqual(wanted);
  return [ours, theirs];
}

test('flat pages and their statistics agree with those of parquet-wasm, both ways', async () => {
  const property = fc.asyncProperty(
    columns,
    fc.constantFrom('snappy', 'none'),
    fc.nat(),
    async (column, codec, cut) => {
      const skip = cut % 2 ? cut % column.values.length : 0;
      const chunks = await expectAgreement(
        column,
        codec,
        skip,
        Math.ceil((column.values.length - skip) / (1 + (cut % 3))),
      );
      const [ours, theirs] = chunks.map(({ statistics: { nulls, min, max } }) => [nulls, hex(min), hex(max)]);
      if (!column.values.some(Number.isNaN)) expect(ours).toEqual(theirs);
    },
  );
  await fc.assert(property, { numRuns: 400, seed: 6 });
});

test('a column of several pages is whole, and long bounds are cut outwards', async () => {
  const values = Array.from({ length: 9001 }, (_, row) => (row % 7 ? `${'é'.repeat(150)}${row}` : null));
  const [{ statistics }] = await expectAgreement({ node: scalarNode('c', 'string'), values }, 'snappy', 3000, 6001);
  expect([statistics.min, statistics.max].map((bytes) => Buffer.from(bytes).toString())).toEqual([
    'é'.repeat(32),
    `${'é'.repeat(31)}ê`,
  ]);
});

test('pages that are cut short are refused, never read as other values', async () => {
  const node = scalarNode('c', 'string');
  const [[chunk]] = await encodeBatch(batchFromValues([{ node }], [['one', null, 'three', 'four']]), 'none');
  for (let end = 1; end < chunk.bytes.length; end++)
    await expect(decodeFlat(runOf(node, { ...chunk, bytes: chunk.bytes.subarray(0, end) }), 0, 4)).rejects.toThrow();
});

const vectors = fc
  .tuple(fc.constantFrom('float32', 'float64'), fc.boolean(), fc.boolean())
  .chain(([type, ...optional]) => {
    const list = listNode('c', { ...scalarNode('c', type), repetition: Number(optional[1]) });
    const vector = fc.oneof(fc.constant([]), fc.array(fc.float(), { minLength: 30, maxLength: 70 }));
    const values = fc.array(optional[0] ? fc.option(vector) : vector, { minLength: 1, maxLength: 20 });
    return fc.record({ node: fc.constant({ ...list, repetition: Number(optional[0]) }), values });
  });

test('pages of vectors agree with those of parquet-wasm, both ways', async () => {
  const property = fc.asyncProperty(vectors, fc.nat(), async ({ node, values }, cut) => {
    const batch = batchFromValues([{ node }], [values]);
    const [[ours]] = await encodeBatch(batch);
    const theirs = await encodeByCodec(batch, 'snappy');
    const skip = cut % values.length;
    const rows = Math.ceil((values.length - skip) / (1 + (cut % 3)));
    const wanted = values.slice(skip, skip + rows);
    const [byCodec] = await decodeWithWasm([runOf(node, ours)], skip, rows);
    expect(cells(node, byCodec)).toEqual(wanted);
    for (const chunk of [ours, theirs])
      expect(cells(node, await decodeVectors(runOf(node, chunk), skip, rows))).toEqual(wanted);
  });
  await fc.assert(property, { numRuns: 150, seed: 6 });
});

test('a null inside a vector is kept', async () => {
  const node = listNode('c', scalarNode('c', 'float32'));
  const whole = Array.from({ length: 40 }, (_, at) => at);
  const encode = async (...values) => (await encodeBatch(batchFromValues([{ node }], [values])))[0][0];
  const [holed] = await decodeRuns([runOf(node, await encode(whole, [1, null]))], 0, 2);
  expect(cells(node, holed)).toEqual([whole, [1, null]]);
});

test('a vector that is cut by the end of a page is whole, and its rest counts as a row to skip', async () => {
  const node = listNode('c', scalarNode('c', 'float32'));
  function page(repeats, floats) {
    const levels = (values) => [2 * values.length, 0, 0, 0, ...values.flatMap((value) => [2, value])];
    const stored = new Uint8Array(Float32Array.from(floats).buffer);
    const body = [...levels(repeats), ...levels(floats.map(() => 3)), ...stored];
    return Buffer.from([...pageHeader(0, body.length, body.length, floats.length, 0), ...body]);
  }
  const [first, second] = [page([0, 1, 0], [1, 2, 3]), page([1, 0, 1], [4, 5, 6])];
  const run = (...pages) => ({
    path: leafPaths(node)[0],
    codec: 0,
    values: 3 * pages.length,
    data: Buffer.concat(pages),
  });
  expect(cells(node, await decodeVectors(run(first, second), 1, 1))).toEqual([[3, 4]]);
  expect(cells(node, await decodeVectors(run(second), 1, 1))).toEqual([[5, 6]]);
});
