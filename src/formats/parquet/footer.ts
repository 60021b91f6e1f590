import { sum } from '../../common/collections.js';
import { bytesAsText } from '../../common/text.js';
import { type LeafPath, leafOf, leafPaths, type SchemaNode, type ThriftFields } from '../../table/schema.js';
import { listHeaderAfterField3, readStruct, writeStruct } from './thrift.js';
import { readSchema, writeSchema } from './thrift-schema.js';

export const MAGIC: Uint8Array = Buffer.from('PAR1');
export const CREATED_BY = 'bucketline version 1 (format)';

export interface Statistics {
  nulls?: bigint;
  min?: Uint8Array;
  max?: Uint8Array;
  minIsExact?: boolean;
  maxIsExact?: boolean;
  /** The bounds leave NaN out. Readers skip chunks by them all the same, so they are then not written. */
  hasNaN?: boolean;
}

/** A column chunk, wherever in a file it stands. */
export interface ChunkInfo {
  codec: number;
  encodings: number[];
  values: number;
  size: number;
  uncompressedSize: number;
  /** The bytes before the first data page. */
  dictionarySize: number;
  statistics?: Statistics;
}

export interface PlacedChunk extends ChunkInfo {
  offset: number;
}

export interface RowGroup {
  rows: number;
  /** One for each leaf of the schema. */
  chunks: PlacedChunk[];
}

export interface Footer {
  columns: SchemaNode[];
  groups: RowGroup[];
  /** Values stay bytes, because some writers store binary data in them. */
  metadata: Map<string, Uint8Array | undefined>;
  createdBy: string;
  encrypted: boolean;
}

function readChunk({ field_1: otherFile, field_3: meta }: ThriftFields): PlacedChunk {
  if (otherFile?.length) throw new Error(`it only points to data in ${bytesAsText(otherFile)}`);
  const data = Number(meta.field_9);
  const dictionary = Number(meta.field_11 ?? 0);
  // Writers put 0 in either offset when the chunk has no such page.
  const offset = dictionary > 0 && (dictionary < data || data === 0) ? dictionary : data;
  const stats: ThriftFields | undefined = meta.field_12;
  return {
    offset,
    codec: meta.field_4,
    encodings: meta.field_2,
    values: Number(meta.field_5),
    size: Number(meta.field_7),
    uncompressedSize: Number(meta.field_6),
    dictionarySize: Math.max(0, data - offset),
    statistics: stats && {
      nulls: stats.field_3,
      max: stats.field_5,
      min: stats.field_6,
      maxIsExact: stats.field_7,
      minIsExact: stats.field_8,
    },
  };
}

/** The length of the footer, from the last eight bytes of a file. */
export const footerLength = (tail: Uint8Array): number =>
  new DataView(tail.buffer, tail.byteOffset).getUint32(tail.length - 8, true);

export function readFooter(bytes: Uint8Array): Footer {
  const { struct } = readStruct(bytes);
  const columns = readSchema(struct.field_2);
  const leaves = columns.flatMap(leafPaths).length;
  const encrypted = struct.field_8 !== undefined;
  // The row groups are believed rather than the footer's own row count, which some writers leave at 0.
  const groups: RowGroup[] = (encrypted ? [] : (struct.field_4 as ThriftFields[]))
    .filter((group) => group.field_3 > 0)
    .map((group) => ({ rows: Number(group.field_3), chunks: group.field_1.map(readChunk) }));
  if (groups.some((group) => group.chunks.length !== leaves)) throw new Error('a row group does not fit the schema');
  return {
    columns,
    groups,
    metadata: new Map(
      ((struct.field_5 ?? []) as ThriftFields[]).map((pair) => [bytesAsText(pair.field_1), pair.field_2]),
    ),
    createdBy: struct.field_6 ? bytesAsText(struct.field_6) : '',
    encrypted,
  };
}

function writeChunk(chunk: PlacedChunk, path: LeafPath): ThriftFields {
  const stats = chunk.statistics?.hasNaN ? { nulls: chunk.statistics.nulls } : chunk.statistics;
  const meta = {
    field_1: leafOf(path).physical,
    field_2: chunk.encodings,
    field_3: path.map((node) => node.name),
    field_4: chunk.codec,
    field_5: BigInt(chunk.values),
    field_6: BigInt(chunk.uncompressedSize),
    field_7: BigInt(chunk.size),
    field_9: BigInt(chunk.offset + chunk.dictionarySize),
    field_11: chunk.dictionarySize > 0 ? BigInt(chunk.offset) : undefined,
    field_12: stats && {
      field_3: stats.nulls,
      field_5: stats.max,
      field_6: stats.min,
      field_7: stats.maxIsExact,
      field_8: stats.minIsExact,
    },
  };
  return { field_2: 0n, field_3: meta };
}

/** Thousands of files in a row have one schema. */
let latest: { columns: readonly SchemaNode[]; start: Uint8Array; paths: LeafPath[] } | undefined;

/** Collects row groups as their encoded bytes, so that a footer of many groups stays small in memory. */
export class FooterBuilder {
  readonly #start: Uint8Array;
  readonly #paths: LeafPath[];
  readonly #groups: Uint8Array[] = [];
  rows = 0;

  constructor(columns: readonly SchemaNode[]) {
    const isSame =
      columns.length === latest?.columns.length && columns.every((node, index) => node === latest?.columns[index]);
    if (!latest || !isSame)
      latest = {
        columns,
        start: writeStruct({ field_1: 1, field_2: writeSchema(columns) }),
        paths: columns.flatMap(leafPaths),
      };
    this.#start = latest.start;
    this.#paths = latest.paths;
  }

  add({ rows, chunks }: RowGroup): void {
    if (chunks.length !== this.#paths.length) throw new Error('A row group does not fit its schema.');
    const total = (size: (chunk: PlacedChunk) => number) => BigInt(sum(chunks, (each) => size(each)));
    const group = {
      field_1: chunks.map((chunk, leaf) => writeChunk(chunk, this.#paths[leaf])),
      field_2: total((chunk) => chunk.uncompressedSize),
      field_3: BigInt(rows),
      field_5: BigInt(chunks[0]?.offset ?? MAGIC.length),
      field_6: total((chunk) => chunk.size),
    };
    this.#groups.push(writeStruct(group));
    this.rows += rows;
  }

  /** The end of the file: the footer, its length and the magic number. */
  finish(metadata: ReadonlyMap<string, Uint8Array | string | undefined> = new Map()): Uint8Array {
    const head = [this.#start.subarray(0, -1), writeStruct({ field_1: BigInt(this.rows) }).subarray(0, -1)];
    const pairs = [...metadata].map(([key, value]) => ({ field_1: key, field_2: value }));
    // Field ids are written as differences, so the rows above are field 3, and after field 4 these are fields 5, 6 and 7.
    const rest = writeStruct({
      field_1: pairs.length > 0 ? pairs : undefined,
      field_2: CREATED_BY,
      field_3: this.#paths.length > 0 ? this.#paths.map(() => ({ field_1: {} })) : undefined,
    });
    const groups = listHeaderAfterField3(this.#groups.length);
    const end = Buffer.concat([...head, groups, ...this.#groups, rest, new Uint8Array(4), MAGIC]);
    end.writeUInt32LE(end.length - 8, end.length - 8);
    return end;
  }
}
