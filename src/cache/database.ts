import { closeSync, mkdirSync, openSync } from 'node:fs';
import { dirname } from 'node:path';
import Sqlite from 'libsql';
import { codeOf, messageOf } from '../common/errors.js';

export type Database = Sqlite.Database;

const BUSY_TIMEOUT_MS = 60_000;
export const PAGE_SIZES = { bulky: 16384, usual: 8192 };

// Random keys make a write to an index dirty a whole page each. So answers are appended to `blocks`, and indexed in
// `entries` many at a time; `job.indexed` is the last block that has been.
const SCHEMA = `
  CREATE TABLE IF NOT EXISTS job (id INTEGER PRIMARY KEY CHECK (id = 1), label TEXT NOT NULL, indexed INTEGER NOT NULL);
  CREATE TABLE IF NOT EXISTS blocks (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    answered_at INTEGER NOT NULL,
    checksum INTEGER NOT NULL,
    keys BLOB NOT NULL,
    body BLOB NOT NULL
  );
  CREATE TABLE IF NOT EXISTS entries (prefix INTEGER, block INTEGER, PRIMARY KEY (prefix, block)) WITHOUT ROWID;
`;

export const isBusy = (error: unknown): boolean => /^SQLITE_(BUSY|LOCKED)/.test(codeOf(error) ?? '');

/** Whether an error comes from the file's content, rather than from the disk, another process or a bug. */
export const isDamage = (error: unknown): boolean =>
  /^SQLITE_(CORRUPT|NOTADB|CONSTRAINT|IOERR_SHORT_READ)/.test(codeOf(error) ?? '') ||
  /malformed|not a database|unsupported file format|no such (table|column)|has no column/.test(messageOf(error));

export function connect(path: string): Database {
  const database = new Sqlite(path);
  database.exec(`PRAGMA busy_timeout = ${BUSY_TIMEOUT_MS}`);
  return database;
}

export function inTransaction<T>(database: Database, mode: 'DEFERRED' | 'IMMEDIATE', work: () => T): T {
  database.exec(`BEGIN ${mode}`);
  try {
    const result = work();
    database.exec('COMMIT');
    return result;
  } catch (error) {
    // SQLite has already rolled back after some errors, such as a full disk.
    if (database.inTransaction) database.exec('ROLLBACK');
    throw error;
  }
}

function useWriteAheadLog(database: Database, pageSize: number): void {
  // Two processes that switch a new file at once get "busy" without any wait.
  for (
    const started = Date.now();
    ;
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 5 + Math.random() * 20)
  ) {
    try {
      database.exec(`PRAGMA page_size = ${pageSize}; PRAGMA auto_vacuum = INCREMENTAL; PRAGMA journal_mode = WAL`);
      return;
    } catch (error) {
      if (!isBusy(error) || Date.now() - started > BUSY_TIMEOUT_MS) throw error;
    }
  }
}

/** Opens a job's file for writing, and makes it, readable by its owner only, if need be. `''` is a temporary file. */
export function create(path: string, label: string, isBulky = false): Database {
  if (path !== '') {
    mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
    try {
      // Never opened if it exists: closing any descriptor of a file drops the locks that this process has on it.
      closeSync(openSync(path, 'wx', 0o600));
    } catch (error) {
      if (codeOf(error) !== 'EEXIST') throw error;
    }
  }
  const database = connect(path);
  try {
    // A page is a system call, but also the least that a commit writes and that a search reads.
    useWriteAheadLog(database, isBulky ? PAGE_SIZES.bulky : PAGE_SIZES.usual);
    // A commit then outlives a killed process. A power cut may lose the last ones, but damages nothing.
    database.exec('PRAGMA synchronous = NORMAL; PRAGMA temp_store = FILE');
    // Every call waits for a checkpoint, so each is kept short.
    if (isBulky) database.exec('PRAGMA wal_autocheckpoint = 384');
    inTransaction(database, 'IMMEDIATE', () => {
      database.exec(SCHEMA);
      database.prepare('INSERT OR IGNORE INTO job VALUES (1, ?, 0)').run([label]);
    });
    return database;
  } catch (error) {
    database.close();
    throw error;
  }
}
