// A variable's value is text. Where it is put into SQL or a shell command, it is escaped for the quotes that are open.
import { shellWord } from '../common/shell-word.js';

/** `before` is all that stands ahead of the value. */
export type Escape = (value: string, before: string) => string;

const SQL_PIECE = /--[^\n]*|\/\*.*?\*\/|'[^']*'|"[^"]*"|(['"])/gs;
const SHELL_PIECE = /\\.|(?<!\S)#[^\n]*|'[^']*'|"(?:\\.|[^"\\])*"|(['"])/gs;

const openQuote = (before: string, pieces: RegExp): string | undefined =>
  [...before.matchAll(pieces)].find(([, unclosed]) => unclosed)?.[1];

export const forSql: Escape = (value, before) => {
  const quote = openQuote(before, SQL_PIECE);
  return quote ? value.replaceAll(quote, quote + quote) : value;
};

/** Outside quotes a value is split into words, as the shell splits its own variables. */
export const forShell: Escape = (value, before) => {
  const quote = openQuote(before, SHELL_PIECE);
  if (quote) return quote === '"' ? value.replace(/["$`\\]/g, '\\$&') : value.replaceAll("'", `'\\''`);
  return value.replace(/\s+/g, ' ').replace(/\S+/g, shellWord);
};
