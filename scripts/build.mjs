// Compiles src/ to dist/, removes the output of sources that no longer exist, and bundles the command.
import { spawnSync } from 'node:child_process';
import { existsSync, readdirSync, rmSync, statSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { bundle } from './bundle.mjs';
import { vendor } from './vendor.mjs';

const root = fileURLToPath(new URL('..', import.meta.url));

async function compileAssembly(source, target) {
  const changedAt = (path) => statSync(join(root, path), { throwIfNoEntry: false })?.mtimeMs ?? 0;
  if (changedAt(target) > changedAt(source)) return;
  const { default: asc } = await import('assemblyscript/asc');
  const flags = ['--baseDir', root, '-O3', '--enable', 'simd', '--runtime', 'stub'];
  const { error } = await asc.main([source, '-o', target, ...flags], { stderr: process.stderr });
  if (error) throw error;
}

const typescript = dirname(createRequire(import.meta.url).resolve('typescript/package.json'));
const { status } = spawnSync(process.execPath, [join(typescript, 'bin/tsc')], { cwd: root, stdio: 'inherit' });
if (status !== 0) process.exit(status ?? 1);

for (const file of readdirSync(join(root, 'dist'), { recursive: true })) {
  const source = file.replace(/\.(d\.ts|js)$/, '.ts');
  if (!/^(command|vendor)($|[\\/])/.test(file) && !existsSync(join(root, 'src', source)))
    rmSync(join(root, 'dist', file), { recursive: true, force: true });
}
await vendor(root);
await compileAssembly('assembly/cosine.ts', 'dist/vendor/cosine.wasm');
await bundle(join(root, 'dist'));
