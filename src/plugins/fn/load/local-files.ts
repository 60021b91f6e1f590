import { readdirSync } from 'node:fs';
import { createRequire } from 'node:module';
import { basename, dirname, isAbsolute, resolve, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import { tryOr } from '../../../common/errors.js';
import { isFile } from '../../../storage/is-file.js';
import { type ScannedScript, scanImports } from './scan-imports.js';

const OWN_FOLDER = fileURLToPath(new URL('../../..', import.meta.url));

/** What a module can import without having installed it. */
export const PROVIDED_MODULES: Record<string, string> = {
  bucketline: '../../../index.js',
  'apache-arrow': 'apache-arrow',
};

export const isLocalSpecifier = (specifier: string): boolean => /^\.{0,2}(\/|$)/.test(specifier);

export const SCRIPT: RegExp = /\.[cm]?[jt]s$/;
const EXTENSIONS = ['.ts', '.mts', '.js', '.mjs', '.cjs', '.json'];

/** Neither an installed package nor bucketline itself. */
export const isLocalFile = (path: string): boolean =>
  !path.split(sep).includes('node_modules') && !path.startsWith(OWN_FOLDER);

/** The file that a relative import means, by the rules of Node or of TypeScript. */
export function findLocal(specifier: string, parent: string): string | undefined {
  const path = resolve(dirname(parent), specifier);
  const candidates = [
    path,
    path.replace(/\.(m?)js$/, '.$1ts'),
    ...EXTENSIONS.map((extension) => path + extension),
    ...EXTENSIONS.map((extension) => resolve(path, `index${extension}`)),
  ];
  return candidates.find(isFile);
}

/** A `#name` of package.json's imports, or a linked package of the same workspace. */
function findByPackage(specifier: string, parent: string): string | undefined {
  if (Object.hasOwn(PROVIDED_MODULES, specifier)) return undefined;
  const path = tryOr(() => createRequire(parent).resolve(specifier), '');
  return isAbsolute(path) && isLocalFile(path) ? path : undefined;
}

/** The modules whose paths begin with `start`. The script's own folder often holds data and results as JSON. */
function findByPrefix(start: string, parent: string): string[] {
  const target = resolve(dirname(parent), `${start}*`);
  const [folder, prefix] = [dirname(target), basename(target).slice(0, -1)];
  const isModule = (name: string): boolean => SCRIPT.test(name) || (name.endsWith('.json') && start !== './');
  const names = tryOr(() => readdirSync(folder), []).filter((name) => name.startsWith(prefix) && isModule(name));
  return names.map((name) => resolve(folder, name)).filter(isFile);
}

/** What an import whose path is computed may load: the modules that texts in the script name, or begin to name. */
function guessComputedImports({ paths }: ScannedScript, path: string): string[] {
  return paths.flatMap(({ text: start, isPrefix }) => {
    if (isPrefix) return start.startsWith('.') ? findByPrefix(start, path) : [];
    if (!/\w/.test(start)) return [];
    const file = findLocal(start, path) ?? '';
    const isModule = SCRIPT.test(file) || (file.endsWith('.json') && start.startsWith('.'));
    return isModule ? file : findByPrefix(`${start}/`, path).filter((each) => SCRIPT.test(each));
  });
}

const isRelative = (specifier: string): boolean => /^\.{1,2}\//.test(specifier);

/**
 * All the local files that the script at `path` may import, at its start or later. Those that it imports at its start
 * through a package are left to the loader's hooks, unless it `hasNoHooks`.
 */
export function findImports(source: string, path: string, hasNoHooks = false): string[] {
  const scanned = scanImports(source);
  const named = scanned.imports.flatMap(
    ({ specifier, isCall }) =>
      (isRelative(specifier)
        ? findLocal(specifier, path)
        : isCall || hasNoHooks
          ? findByPackage(specifier, path)
          : undefined) ?? [],
  );
  return [...named, ...(scanned.hasComputedImport ? guessComputedImports(scanned, path) : [])];
}

/** The files that the first release counted, whose results are stored under a hash of just those. */
export const findLegacyImports = (source: string, path: string): string[] =>
  [
    ...source.matchAll(/(?:\bfrom|\bimport|\b(?:import|require)\s*\((?:\s*\/\*.*?\*\/)?)\s*(['"`])([^'"`\n]*)\1/g),
  ].flatMap(([, , specifier]) => (isRelative(specifier) && findLocal(specifier, path)) || []);
