import { join } from 'node:path';
import type { DuckDBConnection } from '@duckdb/node-api';
import { cores } from '../common/cores.js';
import { messageOf, throwIfStopped } from '../common/errors.js';
import { storageError } from '../storage/errors.js';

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
    memory_limit: '400MB',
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
