import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join, sep } from 'node:path';
import { expect, test } from 'vitest';
import { root } from './helpers/workdir.js';

const LAYERS = [
  'cli',
  'index.ts',
  'cluster',
  'pipeline',
  'commands',
  'compile',
  'stages',
  'job',
  'options.ts',
  'plugins',
  'engine',
  'cache',
  'dataset',
  'formats',
  'table',
  'storage',
  'net',
  'common',
];
const OWNERS = {
  commander: 'cli',
  ora: 'cli',
  yaml: 'pipeline',
  'parquet-wasm': 'formats',
  hyparquet: 'formats',
  'hyparquet-writer': 'formats',
  snappy: 'formats',
  '@duckdb': ['formats', 'dataset'],
  libsql: 'cache',
  undici: 'net',
  '@aws-sdk': ['storage', 'cluster', 'plugins'],
  'google-auth-library': 'plugins',
  '@pydantic': 'plugins',
  'tar-stream': ['cluster', 'plugins'],
};
/** The engine and the cache know no tables, and a plugin knows only rows in memory. */
const SKIPPED = {
  engine: ['dataset', 'formats', 'table'],
  cache: ['dataset', 'formats', 'table'],
  plugins: ['cache', 'dataset', 'formats'],
};

const layerOf = (path) => path.replace(/\.js$/, '.ts').split(sep)[0];
const read = (file) => readFileSync(join(root, 'src', file), 'utf8');
const files = readdirSync(join(root, 'src'), { recursive: true }).filter((file) => file.endsWith('.ts'));
/** Type imports, dynamic imports and `require` count too. */
const imports = files.flatMap((file) =>
  [...read(file).matchAll(/(?:from |import[ (]|\brequire\(|createRequire\([^)]*\)\()'([^']+)'/g)].map(([, name]) => ({
    file,
    name,
  })),
);

test('imports point down the layers only', () => {
  const own = imports.filter(({ name }) => name.startsWith('.'));
  const wrong = own.filter(({ file, name }) => {
    const [from, to] = [layerOf(file), layerOf(join(dirname(file), name))];
    return !LAYERS.includes(from) || LAYERS.indexOf(to) < LAYERS.indexOf(from) || SKIPPED[from]?.includes(to);
  });
  expect(own.length).toBeGreaterThan(100);
  expect(wrong).toEqual([]);
});

test('no files import each other in a circle', () => {
  const targets = new Map(files.map((file) => [file, []]));
  for (const { file, name } of imports)
    if (name.startsWith('.')) targets.get(file).push(join(dirname(file), name).replace(/\.js$/, '.ts'));
  const [seen, circles] = [new Set(), []];
  function visit(file, path) {
    if (path.includes(file)) circles.push([...path.slice(path.indexOf(file)), file].join(' > '));
    if (seen.has(file)) return;
    seen.add(file);
    for (const target of targets.get(file) ?? []) visit(target, [...path, file]);
  }
  for (const file of files) visit(file, []);
  expect(circles).toEqual([]);
});

test('only storage/ asks which store a path is on', () => {
  expect(files.filter((file) => layerOf(file) !== 'storage' && /\b(isUrl|storeNameOf)\b/.test(read(file)))).toEqual([]);
});

test('each heavy library has one home', () => {
  const homesOf = ({ file, name }) => [OWNERS[name.split('/')[0]] ?? layerOf(file)].flat();
  expect(imports.filter((each) => !homesOf(each).includes(layerOf(each.file)))).toEqual([]);
});
