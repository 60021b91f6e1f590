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
export const EXTENSIONS = ['delta', 'httpfs'] as const;

type Extension = (typeof EXTENSIONS)[number];

const fileOf = (name: Extension): string => `${name}.duckdb_extension`;

const duckdbVersion = (): string =>
  JSON.parse(readFileSync(new URL('../../../package.json', import.meta.url), 'utf8')).dependencies[
    '@duckdb/node-api'
  ].split('-')[0];

/** The file of an extension, if this machine has it: where the environment says, in a bundle, or as DuckDB installed it. */
export function findExtension(name: Extension): string | undefined {
  const named = process.env[VARIABLE];
  const platform = `${process.platform === 'darwin' ? 'osx' : process.platform}_${process.arch === 'x64' ? 'amd64' : process.arch}`;
  const installed = tryOr(() => join(homedir(), '.duckdb/extensions', `v${duckdbVersion()}`, platform)) ?? [];
  const folders = named ? [named] : [join(dirname(process.execPath), BUNDLED_FOLDER), installed].flat();
  return folders.map((folder) => resolve(folder, fileOf(name))).find((path) => existsSync(path));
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

async function install(connection: DuckDBConnection, name: Extension): Promise<void> {
  await connection.run(`SET home_directory = ${sqlText(writableHome())}`);
  await connection.run(`LOAD ${name}`).catch(() => connection.run(`INSTALL ${name}; LOAD ${name}`));
}

export async function loadExtension(connection: DuckDBConnection, name: Extension): Promise<void> {
  const folder = process.env[VARIABLE];
  const path = folder ? resolve(folder, fileOf(name)) : findExtension(name);
  try {
    if (path) await connection.run(`LOAD ${sqlText(path)}`);
    else await install(connection, name);
  } catch (error) {
    const version = duckdbVersion();
    throw failure(
      `DuckDB cannot ${path ? 'load' : 'install'} its ${name} extension, which reading this Delta table needs: ${duckdbMessage(error)}`,
      `Put ${fileOf(name)} for DuckDB ${version} in a folder, and name that in ${VARIABLE}. The Python package duckdb-extension-${name}==${version} has the file.`,
      error,
    );
  }
}
