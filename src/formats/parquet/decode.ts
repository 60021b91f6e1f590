import { type Data, tableFromIPC } from 'apache-arrow';
import { CODECS } from '../../table/compression.js';
import { logicalTypeOf } from '../../table/logical-type.js';
import { type LeafPath, leafOf, Physical, type SchemaNode } from '../../table/schema.js';
import type { PageRun } from './chunk.js';
import { decodeFlat } from './flat/decode.js';
import { decodeVectors } from './flat/decode-vectors.js';
import { isFlat, isVectorPath } from './flat/fast-path.js';
import { FooterBuilder, MAGIC, type PlacedChunk } from './footer.js';
import { runParquetWasm } from './wasm.js';

/** Pages that are decoded directly are decoded whole, and one of repeats can hold any number of rows. */
const MAX_UNWANTED_ROWS = 2 ** 21;
const MAX_VECTOR_VALUES = 2 ** 23;
const UINT_32 = 13;
const UINT_64 = 14;

/**
 * The leaf as parquet-wasm is shown it: the same levels and the same bytes, with no meaning attached. What parquet-wasm
 * does not interpret it cannot change, so INT96, UUID, INTERVAL and types not yet invented all pass unharmed.
 */
function physicalColumn(path: LeafPath, name: string): SchemaNode {
  const leaf = leafOf(path);
  const logical = logicalTypeOf(leaf);
  const raw: SchemaNode = { name, repetition: leaf.repetition, physical: leaf.physical, children: [] };
  if (leaf.physical === Physical.fixed) raw.length = leaf.length;
  if (leaf.physical === Physical.int96) Object.assign(raw, { physical: Physical.fixed, length: 12 });
  // Unsigned integers keep their mark, so that their statistics are computed in the right order.
  if (logical.kind === 'integer' && !logical.signed)
    raw.convertedType = leaf.physical === Physical.int64 ? UINT_64 : UINT_32;
  return path.slice(0, -1).reduceRight((child, { repetition }) => ({ name, repetition, children: [child] }), raw);
}

function asFile(runs: readonly PageRun[], rows: number): Uint8Array {
  const pieces = [MAGIC];
  let offset = MAGIC.length;
  const chunks = runs.map(({ codec, values, dictionary = new Uint8Array(), data }): PlacedChunk => {
    const size = dictionary.length + data.length;
    pieces.push(dictionary, data);
    offset += size;
    const dictionarySize = dictionary.length;
    return { offset: offset - size, codec, encodings: [0], values, size, uncompressedSize: size, dictionarySize };
  });
  const footer = new FooterBuilder(runs.map(({ path }, index) => physicalColumn(path, `c${index}`)));
  footer.add({ rows, chunks });
  return Buffer.concat([...pieces, footer.finish()]);
}

export async function decodeWithWasm(runs: readonly PageRun[], skip: number, rows: number): Promise<Data[]> {
  const stream = await runParquetWasm('decode', asFile(runs, skip + rows), skip, rows);
  const table = tableFromIPC(stream);
  if (table.numRows !== rows || table.batches.length !== 1)
    throw new Error(`it holds ${table.numRows} rows where the footer promises ${rows}`);
  return table.batches[0].data.children;
}

/** Decodes `rows` rows of each run, after `skip` rows, into one Arrow array for each. */
export async function decodeRuns(runs: readonly PageRun[], skip: number, rows: number): Promise<Data[]> {
  // parquet-wasm has the last word on pages that are damaged.
  function directly(run: PageRun): typeof decodeFlat | undefined {
    const { codec, values } = run.cutFrom ?? run;
    if (codec !== CODECS.snappy && codec !== CODECS.none) return undefined;
    if (isFlat(run.path)) return values <= rows + MAX_UNWANTED_ROWS ? decodeFlat : undefined;
    return isVectorPath(run.path) && values <= MAX_VECTOR_VALUES ? decodeVectors : undefined;
  }
  const flat = await Promise.all(runs.map((run) => directly(run)?.(run, skip, rows).catch(() => undefined)));
  const others = runs.filter((_, index) => !flat[index]);
  const decoded = others.length > 0 ? [...(await decodeWithWasm(others, skip, rows))] : [];
  return flat.map((data) => data ?? (decoded.shift() as Data));
}
