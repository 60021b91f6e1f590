import { dirname, join, resolve } from 'node:path';
import { isFile } from '../../storage/is-file.js';
import { findImports, SCRIPT } from '../fn/load/local-files.js';

export const CODE_FILE: RegExp = /\.(py|[cm]?[jt]s|(ba|z)?sh|rb|p[lm]|[rR]|php|lua|jl|jq|awk|sed)$/;

/** Where a script looks for other code. */
export type ImportRoots = readonly [current: string, ofFirstScript: string, ...pythonPath: string[]];

const PYTHON_IMPORT =
  /(?:^|[;:'"])[ \t]*(?:from[ \t]+([\w.]+)[ \t]+)?import[ \t]+(\([^)]*\)|[\w., \t*]+)|\b(?:import_module|__import__)\(\s*['"]([\w.]+)/gm;

/** A module, and each package on the way to it. */
function pythonFiles(name: string, folder: string, roots: ImportRoots): string[] {
  const dots = /^\.*/.exec(name)?.[0].length ?? 0;
  const steps = name.split('.').filter(Boolean);
  const starts = dots > 0 ? [resolve(folder, ...Array(dots - 1).fill('..'))] : roots;
  return starts.flatMap((start) =>
    steps.flatMap((_, index) => {
      const path = join(start, ...steps.slice(0, index + 1));
      return [`${path}.py`, join(path, '__init__.py')];
    }),
  );
}

/** The local files that Python code imports, at its top or in a function.  */
export function findPythonImports(text: string, folder: string, roots: ImportRoots): string[] {
  const modules = [...text.matchAll(PYTHON_IMPORT)].flatMap(([, from, list = '', named]) => {
    const names = list.split(',').flatMap((item) => /[\w.]+/.exec(item)?.[0] ?? []);
    return named ?? (from ? [from, ...names.map((name) => `${from}${from.endsWith('.') ? '' : '.'}${name}`)] : names);
  });
  return modules.flatMap((name) => pythonFiles(name, folder, roots)).filter(isFile);
}

/** The local code that a script imports or starts.  */
export function findScriptImports(text: string, path: string, roots: ImportRoots): string[] {
  const [folder, [firstLine]] = [dirname(path), text.split('\n', 1)];
  if (SCRIPT.test(path) || /^#!.*\bnode\b/.test(firstLine)) return findImports(text, path);
  if (path.endsWith('.py') || /^#!.*\b(python|uv\b)/.test(firstLine)) return findPythonImports(text, folder, roots);
  // Such as `source "$(dirname "$0")/lib.sh"`, `python3 score.py` or `require_relative 'lib'`.
  const code = text.replace(/^\s*#.*/gm, '');
  const names = [
    ...(code.match(/[\w./-]+/g) ?? []).filter((word) => CODE_FILE.test(word)),
    ...[...code.matchAll(/\brequire_relative\W+([\w./-]+)/g)].map(([, name]) => `${name}.rb`),
  ];
  return names.flatMap((name) => [resolve(roots[0], name), join(folder, name)].find(isFile) ?? []);
}
