import { serve } from '../common/worker.js';
import type { Hit } from './answer-store.js';
import { type AnswerCounts, compact, countAnswers, indexSegment } from './compact.js';
import { type Digest, digestOf } from './keys.js';
import { type Packed, type PackedKeys, pack, unpackKeys } from './packed.js';
import { MissingFiles, SegmentFolder } from './segment-folder.js';
import { recoverBlocks } from './v1/recover.js';
import { isDamage, SqliteFile } from './v1/sqlite-file.js';

let namespace: string;
let folder: SegmentFolder;
let sqlite: { file: SqliteFile; path: string } | undefined;

/** Either the result, or the files of a mirror that have to be downloaded for it. */
export type Needing<T> = T | { missing: string[] };

function needing<T>(use: () => T): Needing<T> {
  try {
    return use();
  } catch (error) {
    if (error instanceof MissingFiles) return { missing: error.names };
    throw error;
  }
}

/** Uses the SQLite file if one is open. If that turns out to be damaged, its intact blocks go to the folder. */
function withSqlite<T>(use: (file: SqliteFile) => T): T | undefined {
  try {
    return sqlite && use(sqlite.file);
  } catch (error) {
    if (!sqlite || !isDamage(error)) throw error;
    sqlite.file.close();
    for (const block of recoverBlocks(sqlite.path)) folder.log.append(block);
    folder.sawDamage = true;
    sqlite = undefined;
    return undefined;
  }
}

const isDamaged = (): boolean => folder.sawDamage || !!sqlite?.file.sawDamage;

const api = {
  open(path: string, name: string, isReadOnly: boolean, remoteNames?: string[]): boolean {
    namespace = name;
    folder = new SegmentFolder(path, isReadOnly);
    if (remoteNames) folder.mirror(remoteNames);
    folder.refresh();
    return folder.hasAnswers;
  },

  /** From now on, look-ups go to a file of the first release. */
  openSqlite(path: string): boolean {
    sqlite = { file: new SqliteFile(path), path };
    return withSqlite((file) => file.hasAnswers) ?? folder.hasAnswers;
  },

  mirror: (remoteNames: string[]): void => folder.mirror(remoteNames),

  lookUp: (packed: PackedKeys, notBefore: number): Needing<Packed & { times: Float64Array; isDamaged: boolean }> =>
    needing(() => {
      const keys = unpackKeys(packed);
      const digestAt = (index: number): Digest => digestOf(namespace, keys[index]);
      const hits: Array<Hit | undefined> =
        withSqlite((file) =>
          file.lookUp(
            keys.map((_, index) => digestAt(index)),
            notBefore,
          ),
        ) ?? folder.lookUp(keys.length, digestAt, notBefore);
      const times = new Float64Array(hits.map((hit) => hit?.answeredAt ?? 0));
      return { ...pack(hits.map((hit) => hit?.answer)), times, isDamaged: isDamaged() };
    }),

  takeIn(segments: string[]): void {
    for (const segment of segments) folder.takeIn(segment);
  },

  indexSegment: (segment: string, path: string): void => indexSegment(folder.path, segment, path),

  freeze(): void {
    folder.index.mergeAll();
    folder.takesAnyAnswer = true;
  },

  count: (): Needing<AnswerCounts & { label?: string }> =>
    needing(() => withSqlite((file) => ({ ...file.count(), label: file.label })) ?? countAnswers(folder)),

  /** Copies a SQLite file's answers from a time on into the folder. Returns the file's label. */
  importSqlite(path: string, from: number): string | undefined {
    sqlite = { file: new SqliteFile(path), path };
    folder.log.syncsSegments = true;
    const label = withSqlite((file) => {
      for (const block of file.blocks()) if (block.answeredAt >= from) folder.log.append(block);
      return file.label;
    });
    folder.log.seal();
    sqlite?.file.close();
    sqlite = undefined;
    return label;
  },

  compact: (before: number): void => compact(folder, before),

  close(): void {
    sqlite?.file.close();
    folder.close();
  },
};

export type CacheApi = typeof api;

serve(api);
