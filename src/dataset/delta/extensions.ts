import { accessSync, constants, existsSync, mkdirSync, readFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import type { DuckDBConnection } from '@duckdb/node-api';
import { temporaryHome } from '../../common/cache-home.js';
import { failure, tryOr } from '../../common/errors.js';
import { duckdbMessage, sqlText } from '../../formats/sql/duckdb.js';

const VARIABLE = 'BUCKETLINE_DUCKDB_EXTENSIONS';
/** In a bundle, beside its Node. */
export const BUNDLED_FOLDER = 'duckdb-extensions';
export const EXTENSION_FILE = 'delta.duckdb_extension';

const duckdbVersion = (): string =>
  JSON.parse(readFileSync(new URL('../../../package.json', import.meta.url), 'utf8')).dependencies[
    '@duckdb/node-api'
  ].split('-')[0];

/** The file of DuckDB's delta extension, if this machine has it: where the environment says, in a bundle, or as DuckDB installed it. */
export function findExtension(): string | undefined {
  const named = process.env[VARIABLE];
  const platform = `${process.platform === 'darwin' ? 'osx' : process.platform}_${process.arch === 'x64' ? 'amd64' : process.arch}`;
  const installed = tryOr(() => join(homedir(), '.duckdb/extensions', `v${duckdbVersion()}`, platform)) ?? [];
  const folders = named ? [named] : [join(dirname(process.execPath), BUNDLED_FOLDER), installed].flat();
  return folders.map((folder) => resolve(folder, EXTENSION_FILE)).find((path) => existsSync(path));
}

/** DuckDB looks only at HOME, which cron may not set, and which YARN sets to a folder that cannot be written. */
function writableHome(): string {
  try {
    accessSync(homedir(), constants.W_OK);
    return homedir();
  } catch {
    mkdirSync(temporaryHome(), { recursive: true, mode: 0o700 });
    return temporaryHome();
  }
}

async function install(connection: DuckDBConnection): Promise<void> {
  await connection.run(`SET home_directory = ${sqlText(writableHome())}`);
  await connection.run('LOAD delta').catch(() => connection.run('INSTALL delta; LOAD delta'));
}

export async function loadExtension(connection: DuckDBConnection): Promise<void> {
  const folder = process.env[VARIABLE];
  const path = folder ? resolve(folder, EXTENSION_FILE) : findExtension();
  try {
    if (path) await connection.run(`LOAD ${sqlText(path)}`);
    else await install(connection);
  } catch (error) {
    const version = duckdbVersion();
    throw failure(
      `DuckDB cannot ${path ? 'load' : 'install'} its delta extension, which reading this Delta table needs: ${duckdbMessage(error)}`,
      `Put ${EXTENSION_FILE} for DuckDB ${version} in a folder, and name that in ${VARIABLE}. The Python package duckdb-extension-delta==${version} has the file.`,
      error,
    );
  }
}
