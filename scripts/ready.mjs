// Installs and builds, so that `npm test`, `npm run demo` or `npm link` can be the first command after a clone.
import { execSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const root = fileURLToPath(new URL('..', import.meta.url));
const readJson = (path) => JSON.parse(readFileSync(join(root, path), 'utf8'));

function isInstalled([folder, { version, optional }]) {
  if (folder === '' || optional) return true;
  const manifest = join(folder, 'package.json');
  return existsSync(join(root, manifest)) && readJson(manifest).version === version;
}

if (!Object.entries(readJson('package-lock.json').packages).every(isInstalled)) {
  execSync('npm ci --include=dev --ignore-scripts --no-global', { cwd: root, stdio: 'inherit' });
}
await import('./build.mjs');
