// Readers skip a file by these, so a bound that is in any doubt is left out. Then all are, since deltalake takes a
// column that is missing among the bounds to have no rows that a filter could match.

import { isUtf8 } from 'node:buffer';
import type { Data } from 'apache-arrow';
import { getOrInsert } from '../../common/collections.js';
import { ExactNumber, toJson } from '../../common/json.js';
import { legacyCalendarKeys } from '../../formats/metadata/spark.js';
import type { EncodedColumn } from '../../formats/parquet/chunk.js';
import { decodeColumns, hasNaN } from '../../formats/parquet/encode.js';
import type { Statistics } from '../../formats/parquet/footer.js';
import type { Column, TableSchema } from '../../table/columns.js';
import { logicalTypeOf } from '../../table/logical-type.js';
import { innermost } from '../../table/nesting.js';
import { physicalValueAt } from '../../table/scalars.js';
import { type LeafPath, leafOf, leafPaths, Physical, repeatDepth, type SchemaNode } from '../../table/schema.js';
import { leafType } from './schema.js';

/** As many as Delta's own writers describe. */
const MAX_LEAVES = 32;
const MAX_BOUND_BYTES = 1024;

type Bound = number | bigint | Buffer;

interface LeafStats {
  path: LeafPath;
  column: number;
  leaf: number;
  /** Undefined once a chunk does not say. */
  nulls?: number;
  isBounded: boolean;
  min?: Bound;
  max?: Bound;
}

const isFloat = ({ physical }: SchemaNode): boolean => physical === Physical.float || physical === Physical.double;

/** No reader looks for its bounds. */
const isBinary = (path: LeafPath): boolean => leafType(leafOf(path)) === 'binary';

const isLess = (a: Bound, b: Bound): boolean => (Buffer.isBuffer(a) ? a.compare(b as Buffer) < 0 : a < (b as number));

function boundOf(leaf: SchemaNode, stored: Uint8Array): Bound {
  const bytes = Buffer.from(stored);
  if (leaf.physical === Physical.boolean) return bytes[0];
  if (leaf.physical === Physical.int32) return BigInt(bytes.readInt32LE());
  if (leaf.physical === Physical.int64) return bytes.readBigInt64LE();
  if (isFloat(leaf)) return leaf.physical === Physical.float ? bytes.readFloatLE() : bytes.readDoubleLE();
  const isDecimal = logicalTypeOf(leaf).kind === 'decimal';
  return isDecimal ? BigInt.asIntN(8 * bytes.length, BigInt(`0x0${bytes.toString('hex')}`)) : bytes;
}

/** Values that include a chunk's least and greatest, or none if those are not known. */
async function chunkBounds(leaf: SchemaNode, { min, max }: Statistics, decode: () => Promise<Data>): Promise<Bound[]> {
  // The bounds of a copied chunk may pass over NaN, which to Spark is the greatest number.
  if (min && max) return isFloat(leaf) && hasNaN(await decode()) ? [] : [boundOf(leaf, min), boundOf(leaf, max)];
  if (leaf.physical !== Physical.bytes && leaf.physical !== Physical.fixed) return [];
  // Chunks of categories, and of decimals of both signs, have none of their own.
  const data = innermost(await decode());
  const values: Bound[] = [];
  for (let row = 0; row < data.length; row++) {
    if (!data.getValid(row)) continue;
    const stored = physicalValueAt(leaf, data, row) as Uint8Array;
    if (stored.length > MAX_BOUND_BYTES || (logicalTypeOf(leaf).kind !== 'decimal' && !isUtf8(stored))) return [];
    values.push(boundOf(leaf, stored));
  }
  return values;
}

function isoText(milliseconds: number): string | undefined {
  const text: string | null = new Date(milliseconds).toJSON();
  return text && /^(?!0000)\d{4}-/.test(text) ? text : undefined;
}

function jsonOf(leaf: SchemaNode, bound: Bound, side: 'min' | 'max'): unknown {
  if (Buffer.isBuffer(bound)) return bound.toString();
  if (leaf.physical === Physical.boolean) return bound === 1;
  if (typeof bound === 'number') return Number.isFinite(bound) ? bound : undefined;
  const logical = logicalTypeOf(leaf);
  if (logical.kind === 'date') return isoText(Number(bound) * 86_400_000)?.slice(0, 10);
  if (logical.kind === 'timestamp') {
    // The log has milliseconds, so the bound is rounded outward.
    const unit = 10n ** BigInt(logical.digits - 3);
    const below = (bound - (((bound % unit) + unit) % unit)) / unit;
    const text = isoText(Number(side === 'max' && below * unit < bound ? below + 1n : below));
    return logical.utc ? text : text?.slice(0, -1);
  }
  if (logical.kind !== 'decimal' || logical.scale === 0) return bound;
  const digits = String(bound < 0n ? -bound : bound).padStart(logical.scale + 1, '0');
  return new ExactNumber(`${bound < 0n ? '-' : ''}${digits.slice(0, -logical.scale)}.${digits.slice(-logical.scale)}`);
}

function place(tree: Map<string, unknown>, [{ name }, ...rest]: LeafPath, value: unknown): void {
  if (value === undefined) return;
  if (rest.length === 0) return void tree.set(name, value);
  const subtree = getOrInsert(tree, name, () => new Map());
  place(subtree as Map<string, unknown>, rest, value);
}

export class FileStatistics {
  rows = 0;
  readonly #columns: readonly Column[];
  readonly #leaves: LeafStats[];
  readonly #isLegacy: boolean;

  constructor(schema: TableSchema) {
    const { columns } = schema;
    this.#columns = columns;
    this.#isLegacy = legacyCalendarKeys(schema).size > 0;
    this.#leaves = columns
      .flatMap(({ node }, column) => leafPaths(node).map((path, leaf) => ({ path, column, leaf })))
      .filter(({ path }) => repeatDepth(path) === 0)
      .map((at) => ({ ...at, nulls: 0, isBounded: !isBinary(at.path) }));
  }

  async add(encoded: readonly EncodedColumn[], rows: number): Promise<void> {
    this.rows += rows;
    for (const [index, stats] of this.#leaves.entries()) {
      const { column, leaf, path } = stats;
      const { statistics = {} } = encoded[column][leaf];
      const nulls = statistics.nulls === undefined ? undefined : Number(statistics.nulls);
      stats.nulls = stats.nulls === undefined || nulls === undefined ? undefined : stats.nulls + nulls;
      stats.isBounded &&= index < MAX_LEAVES;
      if (nulls === rows || !stats.isBounded) continue;
      const decode = async () =>
        (await decodeColumns([this.#columns[column]], [encoded[column]], rows)).leaves[0][leaf];
      const bounds = await chunkBounds(leafOf(path), statistics, decode);
      stats.isBounded = bounds.length > 0;
      for (const bound of bounds) {
        if (stats.min === undefined || isLess(bound, stats.min)) stats.min = bound;
        if (stats.max === undefined || isLess(stats.max, bound)) stats.max = bound;
      }
    }
  }

  /** The columns that are not nested and are known to have no null. */
  get fullColumns(): string[] {
    return this.#leaves.flatMap(({ path, nulls }) => (path.length === 1 && nulls === 0 ? path[0].name : []));
  }

  /** As the log has them. */
  text(): string {
    const [minValues, maxValues, nullCount] = [new Map(), new Map(), new Map()];
    let hasAllBounds = true;
    for (const { path, nulls, isBounded, min, max } of this.#leaves.slice(0, MAX_LEAVES)) {
      place(nullCount, path, nulls);
      if (isBinary(path) || nulls === this.rows) continue;
      const isKnown = isBounded && min !== undefined && max !== undefined;
      const [least, most] = isKnown ? [jsonOf(leafOf(path), min, 'min'), jsonOf(leafOf(path), max, 'max')] : [];
      // The log has Gregorian days.
      const isShifted = this.#isLegacy && /^(date|time)/.test(leafType(leafOf(path)) ?? '') && String(least) < '1900';
      hasAllBounds &&= least !== undefined && most !== undefined && !isShifted;
      place(minValues, path, least);
      place(maxValues, path, most);
    }
    return toJson({ numRecords: this.rows, ...(hasAllBounds && { minValues, maxValues }), nullCount });
  }
}
