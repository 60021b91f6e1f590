import { homedir } from 'node:os';
import type { DuckDBConnection } from '@duckdb/node-api';
import { failure } from '../../common/errors.js';
import { duckdbMessage, sqlText } from '../../formats/sql/duckdb.js';
import { resolve } from '../../storage/paths.js';

const VARIABLE = 'BUCKETLINE_DUCKDB_EXTENSIONS';

async function install(connection: DuckDBConnection, name: string): Promise<void> {
  // DuckDB looks only at HOME, which cron may not set.
  await connection.run(`SET home_directory = ${sqlText(homedir())}`);
  await connection.run(`LOAD ${name}`).catch(() => connection.run(`INSTALL ${name}; LOAD ${name}`));
}

/** Loads an extension from the folder that the environment names, or else as DuckDB installs it. */
export async function loadExtension(connection: DuckDBConnection, name: 'delta' | 'httpfs'): Promise<void> {
  const folder = process.env[VARIABLE];
  const file = `${name}.duckdb_extension`;
  try {
    if (folder) await connection.run(`LOAD ${sqlText(resolve(folder, file))}`);
    else await install(connection, name);
  } catch (error) {
    const version = (await import('@duckdb/node-api')).version().replace(/^v/, '');
    throw failure(
      `DuckDB cannot ${folder ? 'load' : 'install'} its ${name} extension, which reading this Delta table needs: ${duckdbMessage(error)}`,
      `Put ${file} for DuckDB ${version} in a folder, and name that in ${VARIABLE}. The Python package duckdb-extension-${name}==${version} has the file.`,
      error,
    );
  }
}
