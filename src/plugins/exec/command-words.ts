import { readFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { resolve } from 'node:path';
import { parse } from 'shell-quote';
import { tryOr } from '../../common/errors.js';

const QUOTED_OR_HASH = /\\.|'[^']*'|"(?:\\.|[^"\\])*"|(?<![^\s;&|(])#[^\n]*|[#`]/gs;
const WITH_DEFAULT = /\$\{(\w+):?[-=]([^{}]*)\}/g;

/** The parser takes all after any `#` for a comment, and knows neither backquotes nor `${NAME:-default}`. */
const simplify = (command: string): string =>
  command
    .replace(WITH_DEFAULT, (_, name: string, fallback: string) => (process.env[name] ? `\${${name}}` : fallback))
    .replace(QUOTED_OR_HASH, (piece) => {
      if (piece === '`') return ' ; ';
      if (piece[0] !== '#') return piece;
      return piece === '#' ? '\\#' : '';
    });

/** The shell knows more syntax than this parser. */
const tokensOf = (command: string): ReturnType<typeof parse> =>
  tryOr(() => parse(simplify(command), process.env)) ??
  command.split(/[\s'"();|&]+/).filter((word) => word !== command);

/** A word of a command that may name a file, and the folder that the shell is in by then. */
export interface Candidate {
  word: string;
  folder: string;
  path: string;
  isPattern?: boolean;
  /** The command does not hold the word, but a program in it reads that file. */
  isImplied?: boolean;
}

const TASK_FILES = new Map([
  ['make', ['Makefile', 'makefile']],
  ['just', ['justfile', 'Justfile']],
  ...['npm', 'pnpm', 'yarn'].map((name): [string, string[]] => [name, ['package.json']]),
]);

const readPackageScript = (name: string, folder: string): string =>
  String(tryOr(() => JSON.parse(readFileSync(resolve(folder, 'package.json'), 'utf8')).scripts[name]) ?? '');

/** The words of a command that may be files that it reads. The target of a redirection is not among them. */
export function candidatesOf(command: string, start = '.', depth = 0): Candidate[] {
  const tokens = tokensOf(command);
  let folder = start;
  return tokens.flatMap((token, index): Candidate[] => {
    const before = tokens[index - 1];
    if (typeof before === 'object' && 'op' in before && /^&?>/.test(before.op)) return [];
    const at = (word: string): Candidate => ({
      word,
      folder,
      path: resolve(folder, word.replace(/^~(?=\/|$)/, homedir())),
    });
    if (typeof token !== 'string') return 'pattern' in token ? [{ ...at(token.pattern), isPattern: true }] : [];
    if (before === 'cd') folder = at(token).path;
    const words = [token, token.slice(token.indexOf('=') + 1)];
    // `python -m score` names a file too.
    if (before === '-m') words.push(...['.py', '/__main__.py'].map((end) => token.replaceAll('.', '/') + end));
    // As after `sh -c`.
    const inner = token.length < command.length && /\s/.test(token) ? candidatesOf(token, folder, depth) : [];
    const isPackageScript = depth < 5 && tokens.slice(0, index).some((each) => /^(p?npm|yarn)$/.test(String(each)));
    const implied = [
      ...(TASK_FILES.get(token) ?? []).map(at),
      ...(before === 'node' ? [`${token}.js`, `${token}/index.js`].map(at) : []),
      ...(isPackageScript ? candidatesOf(readPackageScript(token, folder), folder, depth + 1) : []),
    ];
    return [...[...new Set(words)].map(at), ...inner, ...implied.map((each) => ({ ...each, isImplied: true }))];
  });
}

/** `$NAME` and `${NAME}`, and `env.NAME` or `environ['NAME']` in a program that the command holds. */
export const variablesIn = (command: string): string[] => [
  ...new Set(
    [...command.matchAll(/(?:\$\{?#?|\b(?:env|environ|getenv|environ\.get)[.[({]\\?['"]?)([a-z_]\w*)/gi)].map(
      ([, name]) => name,
    ),
  ),
];

/** The same for a script. A Makefile also writes `$(NAME)`. */
export const variablesInScript = (text: string, path: string): string[] =>
  variablesIn(/\b[Mm]akefile$/.test(path) ? text.replaceAll('$(', '${') : text);
