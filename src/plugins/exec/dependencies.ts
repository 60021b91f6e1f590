// What decides a command's results, other than its text: the files and variables that it names, and the code that those import.

import { exec } from 'node:child_process';
import { readFile } from 'node:fs/promises';
import { delimiter, dirname, join, relative, resolve } from 'node:path';
import { promisify } from 'node:util';
import { hashBytes } from '../../common/hash.js';
import { realpath, stat } from '../../storage/files.js';
import { isFile, isFolder } from '../../storage/is-file.js';
import { isWithin } from '../../storage/paths.js';
import { hashSecret, isCredential } from '../secrets/credentials.js';
import { type Candidate, candidatesOf, variablesIn, variablesInScript } from './command-words.js';
import {
  CODE_FILE,
  findEditableFolders,
  findPythonImports,
  findScriptImports,
  type ImportRoots,
} from './script-imports.js';

/** A larger file, such as a model, goes by its size and time. */
const MAX_HASHED_BYTES = 64 * 2 ** 20;

/** ELF and Mach-O. */
const EXECUTABLE_MAGIC = ['7f454c46', 'cffaedfe'];

// These differ from machine to machine and change with every update, which must not make all results stale.
const SYSTEM_FOLDER = /^(\/usr)?\/s?bin$|^\/(nix|snap|opt\/homebrew|System)\/|\/\.?(pyenv|rbenv|nvm|asdf|mise|volta)\//;
const RUNTIME =
  /^((python|pypy|pip|ruby|perl|php|lua)[\d.]*|node|np[mx]|pnpm|yarn|tsx|deno|bunx?|uvx?|poetry|conda|java|Rscript|julia|go|cargo|dotnet|docker|(ba|z|da)?sh|env|jq|curl)$/;
/** They say where things are, and the files that they lead to count by themselves. */
const PLACE_VARIABLE = /^(HOME|PWD|OLDPWD|PATH|TMPDIR|SHELL|SHLVL|_)$/;

export interface Dependency {
  /** A name that is the same on every machine. */
  name: string;
  path: string;
  hash: string;
  /** As it was when it was hashed. */
  version: string;
  isCode: boolean;
  /** The command holds its path. */
  isNamed?: boolean;
  /** Those that a script names. */
  variables?: string[];
}

async function readDependency(name: string, path: string): Promise<{ file: Dependency; script?: string } | undefined> {
  const entry = await stat(path).catch(() => undefined);
  if (entry?.kind !== 'file') return undefined;
  const bytes = entry.size > MAX_HASHED_BYTES ? undefined : await readFile(path).catch(() => undefined);
  const isScript = CODE_FILE.test(path) || bytes?.toString('latin1', 0, 2) === '#!';
  const hash = bytes ? hashBytes(bytes) : `${entry.size} ${entry.modifiedAt}`;
  const isCode = isScript || EXECUTABLE_MAGIC.includes(bytes?.toString('hex', 0, 4) ?? '');
  return {
    file: { name, path, hash, version: entry.version, isCode },
    script: isScript ? bytes?.toString() : undefined,
  };
}

/** Any word may be a program, as after `timeout 5` or `xargs`. */
function findProgram({ word, folder }: Candidate, searchPath: readonly string[]): string | undefined {
  if (!/^[\w.+-]+$/.test(word) || RUNTIME.test(word)) return undefined;
  const path = searchPath.map((each) => resolve(folder, each, word)).find(isFile);
  return path && !SYSTEM_FOLDER.test(dirname(path)) ? path : undefined;
}

async function expand({ word, folder, path, isPattern }: Candidate): Promise<Array<[name: string, path: string]>> {
  if (!isPattern)
    return [
      [word, path],
      [`${word}/__main__.py`, join(path, '__main__.py')],
    ];
  const { glob } = await import('tinyglobby');
  // To the shell, two stars are one.
  const matches = await glob(word.replace(/\*+/g, '*'), { cwd: folder, expandDirectories: false }).catch(() => []);
  return matches.sort().map((match) => [match, resolve(folder, match)]);
}

/** The folders in a variable such as PATH, with those that the command itself puts there first. */
function foldersIn(variable: string, candidates: readonly Candidate[]): string[] {
  const assigned = candidates.filter(({ word }) => word.startsWith(`${variable}=`));
  const lists = [...assigned.map(({ word }) => word.slice(variable.length + 1)), process.env[variable] ?? ''];
  return lists.flatMap((list) => list.split(delimiter)).filter(Boolean);
}

/** The files that a command names or finds on the PATH, in its own order, and then the code that they import. */
export async function findDependencies(command: string): Promise<Dependency[]> {
  const candidates = candidatesOf(command);
  const [searchPath, pythonPath] = ['PATH', 'PYTHONPATH'].map((variable) => foldersIn(variable, candidates));
  for (const { word, folder, path } of candidates.filter((each) => /(^|\/)python[\d.]*$/.test(each.word))) {
    const python = word.includes('/') ? path : searchPath.map((each) => resolve(folder, each, word)).find(isFile);
    if (python) pythonPath.push(...findEditableFolders(python));
  }
  const files: Dependency[] = [];
  const imports: Array<{ path: string; roots: ImportRoots }> = [];

  async function add(name: string, path: string, roots: ImportRoots, isNamed = false): Promise<void> {
    const { file, script } = (await readDependency(name, path)) ?? {};
    if (file)
      files.push({ ...file, isNamed, variables: script === undefined ? undefined : variablesInScript(script, path) });
    const found = script ? findScriptImports(script, path, roots) : undefined;
    if (found) imports.push(...found.files.map((each) => ({ path: each, roots: found.roots })));
  }

  for (const candidate of candidates) {
    const { word, folder } = candidate;
    const rootsFrom = (entry: string): ImportRoots => [
      folder,
      entry,
      ...pythonPath.map((each) => resolve(folder, each)),
    ];
    for (const [name, path] of await expand(candidate))
      await add(name, path, rootsFrom(dirname(path)), name === word && !candidate.isImplied);
    const program = findProgram(candidate, searchPath);
    if (program) await add(`PATH ${word}`, program, rootsFrom(dirname(await realpath(program))));
    // As after `python -c`.
    const roots = rootsFrom(folder);
    imports.push(...findPythonImports(word, folder, roots).map((path) => ({ path, roots })));
  }
  // The list grows as it is read.
  for (const { path, roots } of imports)
    if (!files.some((file) => file.path === path)) await add(relative(roots[1], path), path, roots);
  return files;
}

/** What a command depends on in a way that cannot be followed: the files in a folder, and another command's output. */
export function findUntracked(command: string): string[] {
  const candidates = candidatesOf(command);
  const isPassed = ({ word, folder, path, isImplied }: Candidate): boolean =>
    !isImplied &&
    word !== '' &&
    isFolder(path) &&
    !isWithin(resolve(folder), path) &&
    !isFile(join(path, '__main__.py')) &&
    !candidates.some((other) => resolve(other.folder) === path || other.word === `PYTHONPATH=${word}`);
  const unquoted = command
    .replace(DATE_SUBSTITUTION, '')
    .replace(/"(?:\\.|[^"\\])*"|('[^']*')/g, (all, single) => (single ? '' : all));
  const programs = [...unquoted.matchAll(/(?:\$\(|`)\s*(?!(?:cd|pwd|dirname|mktemp|nproc|which|cat)\b)([\w./-]+)/g)];
  return [
    ...new Set(candidates.filter(isPassed).map(({ word }) => `the files in ${word}`)),
    ...programs.map(([, program]) => `the output of ${program}`),
  ];
}

/** A token rotates, and the results stay the same. A value such as that of SORT_KEY does not look like one. */
const isToken = (name: string, value: string): boolean => isCredential(name) && /^(?=.*\d)\S{16,}$/.test(value);

/** `$(date +%F)` with fixed arguments. It changes nothing, so it is the one substitution that is safe to run here. */
const DATE_SUBSTITUTION =
  /(?:\$\(|`)\s*(date(?: +(?:-u|--utc|-I\w*|(?:-d *|--date[= ])(?:\w+|'[^']*'|"[\w +-]*")|\+(?:[\w%:/.-]+|'[^']*')|'\+[^']*'|"\+[\w %:/.-]*"))*)\s*[)`]/g;

async function readDates(command: string): Promise<string[][]> {
  // A date in the name of a log decides nothing.
  const calls = [...command.replace(/>+\s*(?:\$\([^)]*\)|[^\s;&|])*/g, '').matchAll(DATE_SUBSTITUTION)];
  return Promise.all(
    calls.map(async ([, call]) => [call, (await promisify(exec)(call).catch(() => undefined))?.stdout ?? '']),
  );
}

/** A hash of the values that a command and its scripts will get, if there are any: variables, and the date. */
export async function hashVariables(command: string, files: readonly Dependency[]): Promise<string | undefined> {
  const names = new Set([...variablesIn(command), ...files.flatMap(({ variables = [] }) => variables)]);
  const values = [...names].flatMap((name) => {
    const value = Object.hasOwn(process.env, name) ? process.env[name] : undefined;
    return value === undefined || PLACE_VARIABLE.test(name) || isToken(name, value) ? [] : [[name, value]];
  });
  values.push(...(await readDates(command)));
  return values.length > 0
    ? hashSecret(JSON.stringify(values), `bucketline exec ${values.map(([name]) => name)}`)
    : undefined;
}

/** The dependencies whose content is no longer what was hashed. */
export async function findEdited(dependencies: readonly Dependency[]): Promise<Dependency[]> {
  const edited: Dependency[] = [];
  for (const each of dependencies) {
    if ((await stat(each.path).catch(() => undefined))?.version === each.version) continue;
    const now = (await readDependency(each.name, each.path))?.file;
    // A file that was only touched is not hashed again for every batch.
    if (now?.hash === each.hash) each.version = now.version;
    else edited.push(each);
  }
  return edited;
}
