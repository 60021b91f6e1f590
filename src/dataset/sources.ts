import { randomUUID } from 'node:crypto';
import { mapAll } from '../common/concurrent.js';
import { hashBytes, hashValue } from '../common/hash.js';
import type { InputFile } from '../formats/input/input-file.js';
import { isVolatile } from '../formats/sql/volatile.js';
import { realpath, withSource } from '../storage/files.js';
import { displayPath, isLocal, join } from '../storage/paths.js';
import type { Dataset } from './dataset.js';
import { decodePath } from './delta/actions.js';
import type { Snapshot } from './delta/log.js';

const END_BYTES = 64 * 1024;

export interface SourceFile {
  name: string;
  /** A hash of where it is, a colon, and a hash of what it holds. */
  id: string;
  /** It is known to hold no row of the files that were appended from the same Delta table before. */
  isGrowth?: boolean;
}

/** What the rows of an output were made from. */
export interface Sources {
  files: SourceFile[];
  /** A hash of the options that chose among their rows. */
  filterHash: string;
}

const idOf = (place: unknown, content: unknown): string =>
  [place, content].map((each) => hashValue(each).slice(0, 20)).join(':');

export const placeOf = (id: string): string => id.split(':')[0];

/** By its size and its two ends rather than its time, so that a file that is touched or fetched again is the same. */
const identify = ({ path, name }: InputFile): Promise<SourceFile> =>
  withSource(path, async (source) => {
    const starts = source.size > END_BYTES ? [0, source.size - END_BYTES] : [0];
    const ends = await Promise.all(starts.map(async (start) => hashBytes(await source.read(start, END_BYTES))));
    // A pipe's copy has a new path each time.
    const place = displayPath(path === name && isLocal(path) ? await realpath(path) : name);
    return { name: displayPath(name), id: idOf(place, [source.size, ends]) };
  });

export const identifyFiles = (files: readonly InputFile[]): Promise<SourceFile[]> => mapAll(files, identify);

export const deltaFileId = ({ metadata }: Snapshot, path: string): string => idOf(metadata.id, path);

/** A data file never changes, and one from which rows were deleted has none that are new. */
export const filesOfSnapshot = (snapshot: Snapshot): SourceFile[] =>
  snapshot.files
    .map(({ path }) => decodePath(path))
    .map((path) => ({ name: join(snapshot.log.table, path), id: deltaFileId(snapshot, path) }));

type RowFilter = Partial<Record<'where' | 'distinctOn' | 'sample' | 'seed' | 'limit', unknown>>;

/** A condition that reads the clock is another choice each time, unless `origin` says which rows it chose. */
export const filterHash = (steps: readonly RowFilter[], origin?: string): string =>
  hashValue(
    steps
      .map(({ where, distinctOn, sample, seed, limit }) => ({
        where,
        distinctOn,
        sample,
        seed,
        limit,
        origin: isVolatile(where) ? (origin ?? randomUUID()) : undefined,
      }))
      .filter((step) => Object.values(step).some((value) => value !== undefined)),
  ).slice(0, 8);

/** The files that a dataset's first step read. One that does not list them stands for itself. */
export function sourcesOf({ folder, origin, steps }: Dataset): Sources {
  const files = steps[0]?.files as SourceFile[] | undefined;
  const hash = (steps[0]?.choice as string | undefined) ?? filterHash(steps, origin);
  return { files: files ?? [{ name: folder, id: idOf(origin, origin) }], filterHash: hash };
}

/** A dataset as an input. One that has only some rows of its files is not those files. */
export function filesOfDataset(dataset: Dataset): SourceFile[] {
  const { files, filterHash: hash } = sourcesOf(dataset);
  return hash === filterHash([]) ? files : files.map(({ name, id }) => ({ name, id: `${id}${hash}` }));
}
