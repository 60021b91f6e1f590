import { dirname, join, relative, resolve } from 'node:path';
import { callExportOf } from '../../plugins/fn/wasm/abi.js';
import type { Language, SourceFile } from '../declaration.js';
import { runCompiler } from './asc.js';
import { functionsIn } from './functions.js';
import { wrapperOf } from './wrapper.js';

const COLUMNS = '"bucketline/assembly/columns"';
const STUBS = { abort: 'stop', trace: 'traceValues', seed: 'randomSeed', console: 'logger' };
const FLAGS = [
  '-O3',
  ...Object.entries(STUBS).flatMap(([name, own]) => ['--use', `${name}=~lib/bucketline/assembly/environment/${own}`]),
];

const textOf = ({ bytes }: SourceFile): string => bytes.toString().replace(/^\uFEFF/, '');

/** What the compiler calls a source. */
const internalPathOf = (path: string, first: string): string =>
  relative(dirname(first), path).replaceAll('\\', '/').replace(/\.ts$/, '');

export const language: Language = {
  advice: {
    offer: 'Export one, such as: export function add(x: f64, y: f64): f64 { return x + y; }',
    hide: 'do not export it if it is a helper',
  },

  async find(sources, hooks) {
    const entries = sources.map(({ path }) => path);
    const [first] = entries;
    const texts = new Map(sources.map((source) => [resolve(source.path), textOf(source)]));
    const { program, warnings } = await runCompiler({ first, entries, texts, flags: ['--noEmit'] }, hooks);
    if (warnings) hooks.onWarning?.(warnings);
    return entries.map((path) => {
      const file = program.filesByName.get(internalPathOf(path, first));
      return file ? functionsIn(file, path) : [];
    });
  },

  async build(units, hooks) {
    const first = units[0].path;
    const entry = join(dirname(first), 'bucketline-entry.generated.ts');
    const texts = new Map<string, string>();
    const exports = [`export { bucketline_alloc, bucketline_reset } from ${COLUMNS};`];
    for (const unit of units) {
      // After the source, the wrappers see the types that it does not export, and its lines keep their numbers.
      texts.set(
        resolve(unit.path),
        `${textOf(unit)}\n;import * as bl__ from ${COLUMNS};${unit.functions.map(wrapperOf).join('')}`,
      );
      const from = JSON.stringify(`./${internalPathOf(unit.path, first)}`);
      exports.push(`export { ${unit.functions.map(({ name }) => callExportOf(name))} } from ${from};`);
    }
    texts.set(resolve(entry), exports.join('\n'));
    return (await runCompiler({ first, entries: [entry], texts, flags: FLAGS }, hooks)).binary;
  },
};
