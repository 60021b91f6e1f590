// Joins the command's modules, and the libraries that come as hundreds of files, into a few. Node takes about a
// millisecond for each file that it imports, which was most of a short run. The library's entry point is not bundled.
import { existsSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { dirname, join, relative, resolve, sep } from 'node:path';
import { build } from 'rolldown';
import { writeLicences } from './licences.mjs';

const INLINED = ['apache-arrow', 'commander', 'fastest-levenshtein', 'hyparquet', 'hyparquet-writer', 'p-limit', 'zod'];

const ENTRIES = {
  main: 'cli/main.js',
  attached: 'cli/attached.js',
  task: 'cluster/spark/task.js',
  'bucketize-thread': 'stages/bucketize/worker.js',
  'search-thread': 'stages/search/worker.js',
  'function-thread': 'plugins/fn/thread/worker.js',
  'cache-thread': 'cache/worker.js',
};

/** A module goes on finding files from where it stands in dist/, except for the threads that are bundled too. */
const keepPlaces = (dist) => ({
  name: 'keep-places',
  transform(code, id) {
    if (!id.startsWith(dist) || !code.includes('import.meta.url')) return undefined;
    const own = `new URL('../${relative(dist, id).replaceAll(sep, '/')}', import.meta.url).href`;
    return code.replace(/(?:new URL\('([^']+)', )?import\.meta\.url/g, (all, target) => {
      const entry =
        target && Object.keys(ENTRIES).find((name) => join(dist, ENTRIES[name]) === resolve(dirname(id), target));
      return entry ? `new URL('./${entry}.js', import.meta.url` : all.replace('import.meta.url', own);
    });
  },
});

/** The modules that a file imports before it runs, and those that they do. */
function importedBy(path, found = new Set()) {
  for (const [, name] of readFileSync(path, 'utf8').matchAll(/^(?:import|export) (?:[^;]* from )?'(\.[^']+)';$/gm)) {
    const target = resolve(dirname(path), name);
    if (!found.has(target)) importedBy(target, found.add(target));
  }
  return found;
}

export async function bundle(dist) {
  const dir = join(dist, 'command');
  // What help needs goes in one file, though other commands share it piece by piece.
  const atStart = importedBy(join(dist, ENTRIES.main));
  const isShared = (id) => !id.startsWith(join(dist, 'cli', sep)) || id.endsWith('exit-codes.js');
  const start = { name: 'start', test: (id) => atStart.has(id) && isShared(id) };
  const { output } = await build({
    input: Object.fromEntries(Object.entries(ENTRIES).map(([name, path]) => [name, join(dist, path)])),
    platform: 'node',
    external: (name, importer = '') =>
      importer.startsWith(dist) && /^[\w@#]/.test(name) && !existsSync(name) && !INLINED.includes(name.split('/')[0]),
    plugins: [keepPlaces(dist)],
    output: { dir, keepNames: true, codeSplitting: { groups: [start] }, comments: { legal: true, jsdoc: false } },
  });
  const written = output.map((chunk) => chunk.fileName);
  for (const file of readdirSync(dir)) if (!written.includes(file)) rmSync(join(dir, file));
  writeLicences(dir, output);
}
