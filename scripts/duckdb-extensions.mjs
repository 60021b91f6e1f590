// Installs DuckDB's delta extension from PyPI in .venv, for the interop tests and the benchmark.
import { execFileSync } from 'node:child_process';
import { existsSync, mkdtempSync, readdirSync, readFileSync, renameSync, rmSync } from 'node:fs';
import { basename, join } from 'node:path';
import { fileURLToPath } from 'node:url';

const root = fileURLToPath(new URL('..', import.meta.url));

/** An extension loads only in the DuckDB that it was built for, so package.json pins both. */
const version = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8')).dependencies['@duckdb/node-api'].split(
  '-',
)[0];
const folder = join(root, '.venv', `duckdb-extensions-${version}`);

/** The package asks for Python's DuckDB of its own version, and other tests want a newer one, so it stands apart. */
function install() {
  const python = join(root, '.venv/bin/python');
  const target = mkdtempSync(`${folder}-`);
  const flags = ['--quiet', '--native-tls', '--no-deps', '-p', python, '--target', target];
  try {
    execFileSync(python, ['-m', 'uv', 'pip', 'install', ...flags, `duckdb-extension-delta==${version}`]);
    for (const path of readdirSync(target, { recursive: true }).filter((name) => name.endsWith('.duckdb_extension')))
      renameSync(join(target, path), join(target, basename(path)));
    renameSync(target, folder);
  } catch (error) {
    // Another test file may have been faster.
    if (!existsSync(folder)) throw error;
  } finally {
    rmSync(target, { recursive: true, force: true });
  }
}

/** The environment in which the command loads DuckDB's delta extension from a file. */
export function extensionEnv() {
  if (!existsSync(folder)) install();
  return { BUCKETLINE_DUCKDB_EXTENSIONS: folder };
}
