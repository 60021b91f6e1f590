import { lstatSync, readdirSync, readFileSync, realpathSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { tryOr } from '../../common/errors.js';
import { isFile, isFolder } from '../../storage/is-file.js';
import { findImports, SCRIPT } from '../fn/load/local-files.js';

export const CODE_FILE: RegExp =
  /\.(py|[cm]?[jt]s|(ba|z)?sh|rb|p[lm]|[rR]|php|lua|jl|jq|awk|sed)$|\b([Mm]ake|[Jj]ust)file$/;

const MAX_GUESSED_FOLDERS = 100;

/** Where a script looks for other code. */
export type ImportRoots = readonly [current: string, ofFirstScript: string, ...pythonPath: string[]];

const PYTHON_IMPORT =
  /(?:^|[;:'"])[ \t]*(?:from[ \t]+([\w.]+)[ \t]+)?import[ \t]+(\((?:#[^\n]*|[^)#])*\)|(?:[\w., \t*]|\\\r?\n)+)|\b(?:import_module|__import__)\(\s*f?['"]([\w.]+)/gm;

/** A module, and each package on the way to it. A name that ends in a dot is computed, and means all in its package. */
function pythonFiles(name: string, folder: string, roots: readonly string[]): string[] {
  const dots = /^\.*/.exec(name)?.[0].length ?? 0;
  const steps = name.split('.').filter(Boolean);
  const starts = dots > 0 ? [resolve(folder, ...Array(dots - 1).fill('..'))] : roots;
  return starts.flatMap((start) => {
    const paths = steps.map((_, index) => join(start, ...steps.slice(0, index + 1)));
    const last = join(start, ...steps);
    const members =
      /\w\.$/.test(name) && isFolder(last) ? readdirSync(last).filter((each) => each.endsWith('.py')) : [];
    return [
      ...paths.flatMap((path) => [`${path}.py`, join(path, '__init__.py')]),
      ...members.sort().map((each) => join(last, each)),
    ];
  });
}

/** What a script may add to `sys.path`: the folders around it, and those that its texts name in them. */
function guessSearchPath(text: string, folder: string, current: string): string[] {
  if (!/\bsys\.path\b|\baddsitedir\b/.test(text)) return [];
  const folders = new Set([folder, resolve(folder, '..'), resolve(folder, '../..'), current]);
  for (const [, name] of text.matchAll(/['"]([\w./-]*\w[\w./-]*)['"]/g))
    for (const each of [...folders].slice(0, MAX_GUESSED_FOLDERS))
      for (const path of [resolve(each, name), join(each, name)].filter(isFolder)) folders.add(path);
  return [...folders].filter((each) => !/(site|dist)-packages/.test(each));
}

/** The folders that `pip install -e` has added to the environment of the interpreter at `python`. */
export function findEditableFolders(python: string): string[] {
  const entriesIn = (folder: string): string[] =>
    tryOr(() => readdirSync(folder), []).map((name) => join(folder, name));
  const lists = entriesIn(join(dirname(python), '../lib'))
    .flatMap((version) => entriesIn(join(version, 'site-packages')))
    .filter((path) => path.endsWith('.pth'));
  const lines = lists.flatMap((path) => tryOr(() => readFileSync(path, 'utf8'), '').split(/\r?\n/));
  return lines.filter((line) => line.startsWith('/') && !/(site|dist)-packages/.test(line) && isFolder(line));
}

/** The local files that Python code imports, at its top or in a function.  */
export function findPythonImports(text: string, folder: string, roots: readonly string[]): string[] {
  const modules = [...text.matchAll(PYTHON_IMPORT)].flatMap(([, from, list = '', named]) => {
    const names = list
      .replace(/#.*/g, '')
      .split(',')
      .flatMap((item) => /[\w.]+/.exec(item)?.[0] ?? []);
    return named ?? (from ? [from, ...names.map((name) => `${from}${from.endsWith('.') ? '' : '.'}${name}`)] : names);
  });
  return modules.flatMap((name) => pythonFiles(name, folder, roots)).filter(isFile);
}

/** The local code that a script imports or starts, and where that looks for more. */
export function findScriptImports(
  text: string,
  link: string,
  roots: ImportRoots,
): { files: string[]; roots: ImportRoots } {
  // Interpreters look beside the target of a link.
  const path = lstatSync(link).isSymbolicLink() ? realpathSync(link) : link;
  const [folder, [firstLine]] = [dirname(path), text.split('\n', 1)];
  if (SCRIPT.test(path) || /^#!.*\bnode\b/.test(firstLine)) return { files: findImports(text, path, true), roots };
  if (path.endsWith('.py') || /^#!.*\b(python|uv\b)/.test(firstLine)) {
    const own = isFile(join(folder, '__init__.py')) && link === path ? [] : [folder];
    const wider: ImportRoots = [...roots, ...own, ...guessSearchPath(text, folder, roots[0])];
    return { files: findPythonImports(text, folder, [...new Set(wider)]), roots: wider };
  }
  // Such as `source "$(dirname "$0")/lib.sh"`, `python3 "$HERE/score.py"` or `require_relative 'lib'`.
  const code = text.replace(/^\s*#.*/gm, '').replace(/\$\w+(?=\/)/g, ' ');
  const names = [
    ...(code.match(/[\w./-]+/g) ?? []).filter((word) => CODE_FILE.test(word)),
    ...[...code.matchAll(/\brequire_relative\W+([\w./-]+)/g)].map(([, name]) => `${name}.rb`),
    ...[...code.matchAll(/\b(?:include|import) +"([\w./-]+)"/g)].map(([, name]) => `${name}.jq`),
    ...[...code.matchAll(/\b(?:use|require) +([A-Z][\w:]*)/g)].flatMap(([, name]) =>
      ['', 'lib/'].map((start) => `${start}${name.replaceAll('::', '/')}.pm`),
    ),
  ];
  const placesOf = (name: string): string[] => [resolve(roots[0], name), join(folder, name), join(folder, '..', name)];
  return { files: names.flatMap((name) => placesOf(name).find(isFile) ?? []), roots };
}
