import { type BucketlineError, usageError } from '../common/errors.js';
import { didYouMean } from '../common/nearest.js';
import { clip } from '../common/text.js';
import { readBytes } from '../storage/files.js';
import { displayPath, resolveUserPath } from '../storage/paths.js';
import { type Cell, findCell } from './cells.js';
import type { Reference, TableInfo } from './definition.js';

export interface Variable {
  variable: string;
  value: string;
  /** The error to give, if it has no value. */
  unset?: BucketlineError;
}

/** `{{column}}` or `{{column.field}}`, `{{env.NAME}}` with its value, or a name that the caller reserved. */
export type Placeholder = { column: Cell } | Variable | { reserved: string };

/** Literal text and placeholders, in order. A value is put in once and never read as a template itself. */
export type Template = Array<string | Placeholder>;

const PLACEHOLDER = /\{\{\s*([^{}\s][^{}]*?)\s*\}\}/;

const namesFile = (value: string): boolean => /^@(?!@)/.test(value);

/** The text of an option that is given inline or as `@file`. `@@` stands for a text that starts with `@`. */
export async function inlineOrFile(given: string, flag: string): Promise<string> {
  if (!namesFile(given)) return given.replace(/^@/, '');
  const path = displayPath(given.slice(1));
  const text = (await readBytes(given.slice(1)))?.toString();
  if (text === undefined)
    throw usageError(`${flag}: there is no file ${path}.`, 'Check the path. Write @@ for a text that starts with @.');
  if (text.includes('\uFFFD')) throw usageError(`${flag}: ${path} is not UTF-8.`, 'Save it as UTF-8.');
  // Editors add both, and neither is meant.
  return text.replace(/^\uFEFF/, '').replace(/\r?\n$/, '');
}

function variable(name: string, flag: string): Placeholder {
  const value = process.env[name];
  if (value) return { variable: name, value: value.replace(/\r?\n$/, '') };
  const alike = Object.keys(process.env).filter((each) => Math.abs(each.length - name.length) < 3);
  const hint = value === undefined ? didYouMean(name, alike) : '';
  const unset = usageError(
    `${flag}: the variable ${name} is ${value === undefined ? 'not set' : 'empty'}.`,
    `${hint}Export it before the command.`,
  );
  return { variable: name, value: '', unset };
}

/** Throws a usage error, which names `flag`, for an unknown column. `requireVariables` does so for a variable. */
export function parseTemplate(
  text: string,
  flag: string,
  table: TableInfo,
  reserved: readonly string[] = [],
): Template {
  return text.split(PLACEHOLDER).map((piece, index) => {
    if (index % 2 === 0) {
      if (!piece.includes('{{')) return piece;
      throw usageError(
        `${flag}: "${clip(piece.slice(piece.indexOf('{{')), 3)}…" is not a whole placeholder.`,
        'Write {{column}} or {{env.NAME}}.',
      );
    }
    if (reserved.includes(piece)) return { reserved: piece };
    return piece.startsWith('env.') ? variable(piece.slice(4), flag) : { column: findCell(table, piece, flag) };
  });
}

export const columnsIn = (...templates: Template[]): Cell[] =>
  templates.flat().flatMap((part) => (typeof part === 'object' && 'column' in part ? part.column : []));

export const variablesIn = (...templates: Template[]): Variable[] =>
  templates.flat().flatMap((part) => (typeof part === 'object' && 'variable' in part ? part : []));

export function requireVariables(variables: readonly Variable[]): void {
  for (const { unset } of variables) if (unset) throw unset;
}

/** The template as it was written, without whatever in it looks like a key. */
export const describeTemplate = (template: Template): string =>
  template
    .map((part) =>
      typeof part === 'string'
        ? part.replace(/(?=[\w-]*\d)[\w-]{12,}/g, '…')
        : `{{${'column' in part ? part.column.name : 'variable' in part ? (part.variable.includes('.') ? part.variable : `env.${part.variable}`) : part.reserved}}}`,
    )
    .join('')
    .replace(/\s+/g, ' ');

const variableNamesIn = (text: string): string[] =>
  [...text.matchAll(/\{\{\s*env\.([^{}]*?)\s*\}\}/g)].map(([, name]) => name);

export const templateReference: Reference = {
  collect(value, collector) {
    collector.addVariables(variableNamesIn(value));
    return value;
  },
};

/** A flag whose value is a template, or `@file` for one. */
export const templateOrFileReference = (flag: string): Reference => ({
  resolve: (value, folder) => (namesFile(value) ? `@${resolveUserPath(folder, value.slice(1))}` : value),
  async collect(value, collector) {
    collector.addVariables(variableNamesIn(await inlineOrFile(value, flag)));
    return namesFile(value) ? `@${collector.addFile(value.slice(1))}` : value;
  },
});
