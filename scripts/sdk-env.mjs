// Installs the providers' SDKs, with which the interop tests compare our requests.
import { execSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const FOLDER = fileURLToPath(new URL('../test/interop/sdks', import.meta.url));
const read = (path) => JSON.parse(readFileSync(join(FOLDER, path), 'utf8'));
const isInstalled = ([path, { version, optional }]) =>
  !path || optional || (existsSync(join(FOLDER, path)) && read(`${path}/package.json`).version === version);
if (!Object.entries(read('package-lock.json').packages).every(isInstalled))
  execSync('npm ci --include=dev --ignore-scripts', { cwd: FOLDER, stdio: 'inherit' });
