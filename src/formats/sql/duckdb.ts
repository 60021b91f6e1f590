import { totalmem } from 'node:os';
import { join } from 'node:path';
import type { DuckDBConnection } from '@duckdb/node-api';
import { cores } from '../../common/cores.js';
import { messageOf, throwIfStopped } from '../../common/errors.js';
import { formatBytes } from '../../common/format.js';
import type { Hooks } from '../../common/hooks.js';
import { storageError } from '../../storage/errors.js';

const MEMORY_BYTES = 400e6;

export const sqlName = (name: string): string => `"${name.replaceAll('"', '""')}"`;
export const sqlText = (text: string): string => `'${text.replaceAll("'", "''")}'`;

/** The first line of DuckDB's message, without the query that it quotes. */
export const duckdbMessage = (error: unknown): string =>
  messageOf(error)
    .split('\n')[0]
    .replace(/^\w[\w ]* Error: /, '');

/**
 * Loads DuckDB for as long as `use` takes. It spills to `scratch`, can touch no file outside it, and installs nothing.
 * Its file functions take patterns, so give them only names that we chose. Without `isConfined` it can reach any file
 * and the network, and must be given no SQL of a user's.
 */
export async function withDuckDb<T>(
  scratch: string,
  signal: AbortSignal | undefined,
  use: (connection: DuckDBConnection) => Promise<T>,
  { isConfined = true } = {},
): Promise<T> {
  const { DuckDBInstance } = await import('@duckdb/node-api');
  const instance = await DuckDBInstance.create(':memory:', {
    memory_limit: `${MEMORY_BYTES}B`,
    threads: String(Math.min(2, cores())),
    temp_directory: join(scratch, 'spill'),
    autoinstall_known_extensions: 'false',
    autoload_known_extensions: 'false',
  });
  const connection = await instance.connect();
  const interrupt = (): void => connection.interrupt();
  signal?.addEventListener('abort', interrupt);
  try {
    throwIfStopped(signal);
    await connection.run(`SET TimeZone = 'UTC'`);
    if (isConfined)
      await connection.run(`SET allowed_directories = [${sqlText(scratch)}]; SET enable_external_access = false`);
    return await use(connection);
  } catch (error) {
    throwIfStopped(signal);
    if (!/No space left on device/.test(messageOf(error))) throw error;
    throw storageError('write in', scratch, Object.assign(new Error(messageOf(error)), { code: 'ENOSPC' }));
  } finally {
    signal?.removeEventListener('abort', interrupt);
    connection.closeSync();
    instance.closeSync();
  }
}

/**
 * Runs one statement, which must be safe to repeat. DuckDB spills in blocks of a fixed number of rows, so wide rows can
 * exhaust its memory all the same. It is then tried again with smaller blocks, and after that with twice the memory each
 * time, up to half of the machine's.
 */
export async function runStatement(
  connection: DuckDBConnection,
  sql: string,
  { signal, onNote }: Pick<Hooks, 'signal' | 'onNote'>,
): Promise<void> {
  const maxBytes = Math.min(totalmem(), process.constrainedMemory() || Number.POSITIVE_INFINITY) / 2;
  for (let bytes = MEMORY_BYTES; ; bytes *= 2) {
    try {
      // A prepared statement is a single one, whatever the text holds.
      await (await connection.prepare(sql)).run();
      return;
    } catch (error) {
      const isDiskFull = /max_temp_directory_size/.test(messageOf(error));
      if (!messageOf(error).startsWith('Out of Memory') || isDiskFull || bytes > maxBytes) throw error;
    }
    // Despite its name, this only makes units of work small: a sort merges 2,048 rows at once rather than 122,880.
    await connection.run(`PRAGMA verify_parallelism; SET memory_limit = '${bytes}B'`);
    if (bytes > MEMORY_BYTES) onNote?.(`The query needs more memory, and starts again with ${formatBytes(bytes)}.`);
    throwIfStopped(signal);
  }
}
