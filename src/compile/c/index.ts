import { readFile } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { FoundFunction, Language, Unit } from '../declaration.js';
import { clang, link } from './clang.js';
import { functionsIn } from './functions.js';
import { wrapperOf } from './wrapper.js';

const RUNTIME = fileURLToPath(new URL('../../../runtime/c', import.meta.url));
const COMMON = ['-O2', '-mbulk-memory', '-isystem', RUNTIME];
/** Each of these gives wrong results in silence, or a module that differs from build to build. */
const ERRORS = [
  'implicit-function-declaration',
  'return-type',
  'int-conversion',
  'incompatible-pointer-types',
  'date-time',
];
const CHECKS = [
  ...ERRORS.map((name) => `-Werror=${name}`),
  '-Wno-error=incompatible-pointer-types-discards-qualifiers',
];

/** The source with its wrappers after it, so that they see its types and its functions are inlined into their loops. */
function withWrappers({ path, bytes, functions }: Unit): Buffer {
  const name = basename(path).replace(/[^\w .-]/g, '_');
  const text = bytes.toString('latin1').replace(/^\xef\xbb\xbf/, '');
  return Buffer.concat([
    Buffer.from(`#include <columns.h>\n#line 1 "${name}"\n${text}`, 'latin1'),
    Buffer.from(`\n\n#line 1 "<wrappers>"\n${functions.map(wrapperOf).join('\n')}\n`),
  ]);
}

export const language: Language = {
  advice: {
    offer: 'Define one that is not static, such as: double add(double x, double y) { return x + y; }',
    hide: 'make it static if it is a helper',
  },

  async find(sources, context) {
    const found: FoundFunction[][] = [];
    for (const source of sources) {
      const path = /^[-@]/.test(source.path) ? `./${source.path}` : source.path;
      const args = [...COMMON, ...CHECKS, '-fsyntax-only', '-Xclang', '-ast-dump=json', path];
      const { stdout, stderr } = await clang({ args }, context);
      if (stderr) context.onWarning?.(stderr);
      found.push(functionsIn(JSON.parse(stdout), source));
    }
    return found;
  },

  async build(units, context) {
    const folder = await context.scratch();
    const runtime = join(folder, 'runtime.o');
    await clang({ args: [...COMMON, '-c', 'runtime.c', '-o', runtime], cwd: RUNTIME }, context);
    const objects = new Map([[runtime, 'the runtime of bucketline']]);
    for (const unit of units) {
      const object = join(folder, `${objects.size}.o`);
      objects.set(object, unit.path);
      // From the source's own folder, so that no path of this machine gets into the module.
      const args = [...COMMON, '-w', '-c', '-x', 'c', '-', '-o', object];
      await clang({ args, cwd: dirname(unit.path), stdin: withWrappers(unit) }, context);
    }
    await link(objects, join(folder, 'module.wasm'), context);
    return readFile(join(folder, 'module.wasm'));
  },
};
