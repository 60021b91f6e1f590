// Copies into dist/vendor/ what bucketline uses of three large packages, which hold 280 MB of builds for browsers,
// programs and other vocabularies. The source imports the copies by the `#` names in package.json.
import { createHash } from 'node:crypto';
import { copyFileSync, existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { basename, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'rolldown';
import { writeLicences } from './licences.mjs';

const require = createRequire(import.meta.url);

/** onnxruntime-web loads these from its own folder. */
const ONNX_FILES = ['mjs', 'wasm'].map((ending) => `onnxruntime-web/ort-wasm-simd-threaded.${ending}`);

/** Changes when the copies would. */
function stampOf(imports) {
  const versions = Object.keys(imports).map((name) =>
    readFileSync(new URL(`../node_modules/${name.slice(1).split('/')[0]}/package.json`, import.meta.url)),
  );
  const hash = createHash('sha256').update(JSON.stringify(imports));
  for (const part of [...versions, readFileSync(fileURLToPath(import.meta.url))]) hash.update(part);
  return hash.digest('hex');
}

export async function vendor(root) {
  const { imports } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
  const dir = join(root, 'dist/vendor');
  const [stampFile, stamp] = [join(dir, 'stamp'), stampOf(imports)];
  if (existsSync(stampFile) && readFileSync(stampFile, 'utf8') === stamp) return;
  rmSync(dir, { recursive: true, force: true });
  const { output } = await build({
    cwd: root,
    input: Object.fromEntries(
      Object.entries(imports).map(([name, to]) => [basename(to.default, '.js'), name.slice(1)]),
    ),
    platform: 'node',
    // Each package's own build is known to work, and its unused parts are in other files.
    treeshake: false,
    output: { dir, minify: { compress: false, mangle: false }, comments: { legal: true, jsdoc: false } },
  });
  for (const name of ONNX_FILES) copyFileSync(require.resolve(name), join(dir, basename(name)));
  writeLicences(dir, output);
  writeFileSync(stampFile, stamp);
}
