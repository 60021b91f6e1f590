import { readdirSync } from 'node:fs';
import { createRequire } from 'node:module';
import { basename, dirname, isAbsolute, resolve, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import { isFile } from '../../../storage/is-file.js';

const OWN_FOLDER = fileURLToPath(new URL('../../..', import.meta.url));

/** What a module can import without having installed it. */
export const LENT: Record<string, string> = { bucketline: '../../../index.js', 'apache-arrow': 'apache-arrow' };

export const isLocalSpecifier = (specifier: string): boolean => /^\.{0,2}(\/|$)/.test(specifier);

export const SCRIPT: RegExp = /\.[cm]?[jt]s$/;
const EXTENSIONS = ['.ts', '.mts', '.js', '.mjs', '.cjs', '.json'];
/** What follows `from`, `import` or `require`. */
const SPECIFIER = /(?:\bfrom|\bimport|\b(?:import|require)\s*\((?:\s*\/\*.*?\*\/)?)\s*(['"`])([^'"`\n]*)\1/g;
/** A call whose argument is more than one text, or a `require` that may go by another name. */
const COMPUTED_IMPORT =
  /\b(?:import|require)\s*\((?!\s*(?:\/\*.*?\*\/\s*)?(?:'[^'\n]*'|"[^"\n]*"|`[^`$]*`)\s*[,)])|\bnew Worker\(|\bcreateRequire\([^)]*\)\s*\(|\b(?!require\b)\w+\s*=\s*createRequire\(/;
/** A text, or the start of one, unless it names a file to write. */
const PATH_TEXT = /(?<!(?:[wW]rite|append|open)\w{0,12}\(\s?)(['"`])([\w./@-]+)(\1\s*\+|\$\{|\1)/g;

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
  if (Object.hasOwn(LENT, specifier)) return undefined;
  try {
    const path = createRequire(parent).resolve(specifier);
    return isAbsolute(path) && isLocalFile(path) ? path : undefined;
  } catch {
    return undefined;
  }
}

/** The modules whose paths begin with `start`. The script's own folder often holds data and results as JSON. */
function findByPrefix(start: string, parent: string): string[] {
  const target = resolve(dirname(parent), `${start}*`);
  const [folder, prefix] = [dirname(target), basename(target).slice(0, -1)];
  const isModule = (name: string): boolean => SCRIPT.test(name) || (name.endsWith('.json') && start !== './');
  try {
    const names = readdirSync(folder).filter((name) => name.startsWith(prefix) && isModule(name));
    return names.map((name) => resolve(folder, name)).filter(isFile);
  } catch {
    return [];
  }
}

/** What an import whose path is computed may load: the modules that texts in the script name, or begin to name. */
function guessComputedImports(text: string, path: string): string[] {
  return [...text.matchAll(PATH_TEXT)].flatMap(([, quote, start, end]) => {
    if (end !== quote) return start.startsWith('.') ? findByPrefix(start, path) : [];
    if (!/\w/.test(start)) return [];
    const file = findLocal(start, path) ?? '';
    const isModule = SCRIPT.test(file) || (file.endsWith('.json') && start.startsWith('.'));
    return isModule ? file : findByPrefix(`${start}/`, path).filter((each) => SCRIPT.test(each));
  });
}

/** The files that the script at `path` names in relative imports. */
export const findRelativeImports = (text: string, path: string): string[] =>
  [...text.matchAll(SPECIFIER)].flatMap(
    ([, , specifier]) => (/^\.{1,2}\//.test(specifier) && findLocal(specifier, path)) || [],
  );

/** All the local files that it may import, at its start or later. */
export function findImports(text: string, path: string): string[] {
  const calls = [...text.matchAll(SPECIFIER)].filter(
    ([whole, , specifier]) => whole.includes('(') && specifier[0] !== '.',
  );
  const code = text.replace(/^\s*(\/\/|\/?\*).*/gm, '');
  return [
    ...findRelativeImports(text, path),
    ...calls.flatMap(([, , specifier]) => findByPackage(specifier, path) ?? []),
    ...(COMPUTED_IMPORT.test(code) ? guessComputedImports(code, path) : []),
  ];
}
