import { existsSync, renameSync, rmSync } from 'node:fs';
import { KEY_BYTES } from './block.js';
import { CacheFile } from './cache-file.js';
import { connect, create, type Database, inTransaction, isBusy, isDamage } from './database.js';
import { DAMAGED_SUFFIX } from './folder.js';
import { recoverBlocks } from './recover.js';

/** Keys wait in memory until they are indexed. */
const BLOCKS_PER_INDEXING = 4096;

export interface FileContents {
  label: string;
  answers: number;
  /** In ms since 1970. */
  oldest: number | null;
  newest: number | null;
}

function removeFiles(path: string): void {
  for (const suffix of ['-wal', '-shm', '']) rmSync(path + suffix, { force: true });
}

/** Replaces a damaged file by one of its intact blocks. The damaged one is kept beside it until the cache is pruned. */
export function rebuildFile(path: string, label: string, isBulky?: boolean): void {
  const [rebuilt, damaged] = [`${path}.${process.pid}.new`, `${path}.${Date.now()}${DAMAGED_SUFFIX}`];
  try {
    const file = new CacheFile(create(rebuilt, label, isBulky), '');
    try {
      let count = 0;
      for (const block of recoverBlocks(path)) {
        file.append(block);
        if (++count % BLOCKS_PER_INDEXING === 0) file.index();
      }
      file.index();
      file.checkpoint();
    } finally {
      file.close();
    }
    for (const suffix of ['-wal', '']) if (existsSync(path + suffix)) renameSync(path + suffix, damaged + suffix);
    rmSync(`${path}-shm`, { force: true });
    renameSync(rebuilt, path);
  } finally {
    removeFiles(rebuilt);
  }
}

/** Gives undefined for a damaged file. */
function withDatabase<T>(path: string, use: (database: Database) => T): T | undefined {
  const database = connect(path);
  try {
    return use(database);
  } catch (error) {
    if (isDamage(error)) return undefined;
    throw error;
  } finally {
    database.close();
  }
}

function contentsOf(database: Database): FileContents {
  const sql = `SELECT (SELECT label FROM job) AS label, coalesce(sum(length(keys)), 0) / ${KEY_BYTES} AS answers,
    min(answered_at) AS oldest, max(answered_at) AS newest FROM blocks`;
  return database.prepare(sql).all([])[0] as FileContents;
}

export const describeFile = (path: string): FileContents | undefined => withDatabase(path, contentsOf);

/** Leaving the write-ahead log works only for a file's one connection. */
function isOnlyUser(database: Database): boolean {
  try {
    database.exec('PRAGMA busy_timeout = 0; PRAGMA journal_mode = DELETE');
    return true;
  } catch (error) {
    if (isBusy(error)) return false;
    throw error;
  }
}

/** Removes the answers from before a time, and the file if it is then empty and unused. */
export function pruneFile(path: string, before: number): number {
  try {
    const removed = pruneAnswers(path, before);
    if (removed !== undefined) return removed;
    // The file is damaged, and its young answers are still wanted.
    if (before <= Date.now()) rebuildFile(path, 'recovered');
    else removeFiles(path);
    return (existsSync(path) && pruneAnswers(path, before)) || 0;
  } catch (error) {
    // With no room even to open the file, it can still go whole.
    if (before <= Date.now() || isBusy(error)) throw error;
    removeFiles(path);
    return 0;
  }
}

function pruneAnswers(path: string, before: number): number | undefined {
  const result = withDatabase(path, (database) => {
    const { answers: held, newest } = contentsOf(database);
    // Deleting rows needs room, and a full disk is just when people prune.
    if ((newest ?? 0) < before && isOnlyUser(database)) return { removed: held, isUnused: true };
    database.exec('PRAGMA busy_timeout = 60000');
    inTransaction(database, 'IMMEDIATE', () => {
      database.prepare('DELETE FROM blocks WHERE answered_at < ?').run([before]);
      database.exec('DELETE FROM entries WHERE block NOT IN (SELECT id FROM blocks)');
    });
    const left = contentsOf(database).answers;
    // It frees one page for each row that is read.
    database.prepare('PRAGMA incremental_vacuum').all([]);
    database.exec('PRAGMA busy_timeout = 1000; PRAGMA wal_checkpoint(TRUNCATE)');
    return { removed: held - left, isUnused: false };
  });
  if (result?.isUnused) removeFiles(path);
  return result?.removed;
}
