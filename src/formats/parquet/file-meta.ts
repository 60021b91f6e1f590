import { getOrInsert, sum } from '../../common/collections.js';
import { collect } from '../../common/concurrent.js';
import { failure } from '../../common/errors.js';
import { hashBytes } from '../../common/hash.js';
import type { TableSchema } from '../../table/columns.js';
import { WINDOW_BYTES } from '../../table/limits.js';
import type { PhysicalValue } from '../../table/physical-values.js';
import { MAX_GROUP_ROWS } from '../../table/row-group-builder.js';
import { leafOf, leafPaths, repeatDepth, type SchemaNode, widthOf } from '../../table/schema.js';
import { schemaOf } from './arrow-schema.js';
import { FileInfo, ParquetFile } from './file.js';
import type { Footer } from './footer.js';
import { ParquetReader } from './reader.js';
import type { WrittenFile } from './writer.js';

/** One Parquet file of a table. It holds no descriptor and little of the footer, so there can be very many. */
export interface FileMeta {
  readonly path: string;
  /** What to call it in messages. */
  readonly name: string;
  /** A hash of the footer. */
  readonly id: string;
  /** Changes whenever the file may have. */
  readonly version: string;
  /** That of its source, when its footer was read. */
  readonly writeMark?: string;
  readonly size: number;
  readonly rows: number;
  /** `bytes` is the size before compression. */
  readonly groups: ReadonlyArray<{ rows: number; bytes: number }>;
  /** The file's columns, and those of `constants`. Parts that are alike share one object. */
  readonly schema: TableSchema;
  /** The value of each column that a folder name stands for, by position in `schema`. */
  readonly constants?: ReadonlyMap<number, PhysicalValue | null>;
  /** Set if its last column is not stored, but counts from `start`, as a pandas range index does. */
  readonly range?: { start: bigint; step: bigint };
  readonly stampText?: string;
}

/** Rows `[from, to)` of one row group: as much as is read at once. */
export interface RowGroupSlice {
  part: FileMeta;
  group: number;
  from: number;
  to: number;
}

const REMEMBERED_SCHEMAS = 64;
const schemas = new Map<string, TableSchema>();

function sharedSchema(footer: Footer): TableSchema {
  const metadata = [...footer.metadata].flatMap(([key, value]) => [
    Buffer.from(`\0${key}\0`),
    value ?? new Uint8Array(),
  ]);
  const columns = JSON.stringify(footer.columns, (_, value) => (typeof value === 'bigint' ? String(value) : value));
  const key = hashBytes(Buffer.concat([Buffer.from(columns), ...metadata]));
  if (!schemas.has(key) && schemas.size >= REMEMBERED_SCHEMAS) schemas.clear();
  return getOrInsert(schemas, key, () => schemaOf(footer));
}

const fileMetaOf = (
  { footer, id, rows, stamp }: FileInfo,
  file: Pick<FileMeta, 'path' | 'name' | 'version' | 'writeMark' | 'size'>,
): FileMeta => ({
  ...file,
  id,
  rows,
  groups: footer.groups.map((group) => ({
    rows: group.rows,
    bytes: sum(group.chunks, (chunk) => chunk.uncompressedSize),
  })),
  schema: sharedSchema(footer),
  stampText: stamp,
});

export async function readFileMeta(path: string, name = path): Promise<FileMeta> {
  const file = await ParquetFile.open(path, name);
  const writeMark = await file.source.readWriteMark().finally(() => file.close());
  return fileMetaOf(file, { path, name, version: file.source.version, writeMark, size: file.source.size });
}

/** A file that this process has just written, without reading it back. */
export function writtenFileMeta({ path, size, footer }: WrittenFile): FileMeta {
  const info = new FileInfo(footer);
  return fileMetaOf(info, { path, name: path, version: info.id, size });
}

const changedError = ({ name }: FileMeta): Error =>
  failure(`${name} changed during the run.`, 'Run again when its writer is done.');

/** Opens the file again, and makes sure that it is still the one that was planned with. */
export async function reopenFile(part: FileMeta): Promise<ParquetFile> {
  const file = await ParquetFile.open(part.path, part.name, part.version);
  if (file.id === part.id) return file;
  await file.close();
  throw changedError(part);
}

/** Other writers may overwrite a file in place, and with the same footer. Call it after reading one that has long been open. */
export async function checkUnwritten(part: FileMeta, { source }: ParquetFile): Promise<void> {
  if (!part.stampText && part.writeMark && (await source.readWriteMark()) !== part.writeMark) throw changedError(part);
}

/** Reopens the file for as long as `use` takes. */
export async function withFile<T>(part: FileMeta, use: (file: ParquetFile) => Promise<T>): Promise<T> {
  const file = await reopenFile(part);
  return use(file).finally(() => file.close());
}

/** Our own row groups are taken whole, since they were sized for that. Those of other writers are cut. */
export function sliceFile(part: FileMeta, maxRows: number): RowGroupSlice[] {
  return part.groups.flatMap(({ rows, bytes }, group) => {
    const count = part.stampText ? 1 : Math.max(1, Math.ceil(bytes / WINDOW_BYTES), Math.ceil(rows / maxRows));
    const step = Math.ceil(rows / count);
    return Array.from({ length: Math.ceil(rows / step) }, (_, index) => ({
      part,
      group,
      from: index * step,
      to: Math.min(rows, (index + 1) * step),
    }));
  });
}

export const slicesOf = (part: FileMeta): RowGroupSlice[] => sliceFile(part, MAX_GROUP_ROWS);

const variesInSize = (node: SchemaNode): boolean =>
  leafPaths(node).some((path) => repeatDepth(path) > 0 || widthOf(leafOf(path)) === undefined);

/** Cuts slices further where their rows are far larger than the footer says: in a dictionary, or among small ones. */
export async function* splitLarge(slices: Iterable<RowGroupSlice>): AsyncGenerator<RowGroupSlice> {
  for (const slice of slices) {
    const { part, group } = slice;
    const measure = (file: ParquetFile) => {
      const positions = file.footer.columns.flatMap((node, position) => (variesInSize(node) ? position : []));
      return collect(new ParquetReader(file, positions).windows(group, slice.from, slice.to));
    };
    if (part.stampText) yield slice;
    else for (const [from, to] of await withFile(part, measure)) yield { ...slice, from, to };
  }
}
