import { usageError } from '../../common/errors.js';
import { parseJson, toJson } from '../../common/json.js';
import type { Row } from '../../engine/plugin.js';
import { type Cell, cellText, cellValue } from '../cells.js';
import type { Placeholder, Template } from '../template.js';
import { type CompiledTemplate, escapeStrayPercent, percentEncode } from './slots.js';

const JSON_CONTENT = 'application/json';
const FORM_CONTENT = 'application/x-www-form-urlencoded';

/** Stands for `{{items}}`. The batch's list is its value, so it is never called. */
const ITEMS = (): string => '';

function jsonValue(row: Row, column: Cell): string {
  const value = cellValue(row, column);
  if (typeof value === 'string' && column.type === 'json') return toJson(parseJson(value));
  const isNumeric = Number.isFinite(value) || (value !== null && column.type.startsWith('decimal'));
  return isNumeric ? cellText(row, column) : toJson(value);
}

function escaped(part: Placeholder, escapeText: (text: string) => string): CompiledTemplate[number] {
  if ('column' in part) return (row) => escapeText(cellText(row, part.column));
  if ('value' in part) return escapeText(part.value);
  throw usageError('--body: {{items}} is a JSON list.', 'Put it in a JSON body, without quotes.');
}

/** Inside quotes a placeholder is escaped text, and outside them it is a whole JSON value. */
export function jsonTemplate(template: Template, flag: string): CompiledTemplate {
  let sample = '';
  const compiled = template.map((part): CompiledTemplate[number] => {
    const isQuoted = sample.replace(/\\./gs, '').split('"').length % 2 === 0;
    // A sample that is valid with these in it is valid with any value. `_` completes no escape.
    sample += typeof part === 'string' ? part : isQuoted ? '_' : 'null';
    if (typeof part === 'string') return part;
    if (isQuoted) return escaped(part, (text) => JSON.stringify(text).slice(1, -1));
    return 'column' in part
      ? (row) => jsonValue(row, part.column)
      : 'value' in part
        ? JSON.stringify(part.value)
        : ITEMS;
  });
  try {
    JSON.parse(sample);
  } catch (error) {
    const place = /at position \d+/.exec(String(error))?.[0];
    throw usageError(
      `${flag} is not valid JSON${place ? ` (near ${place.slice(3)})` : ''}.`,
      `Quote its keys and text, as in '{"q":"{{name}}","id":{{id}}}'.`,
    );
  }
  return compiled;
}

function guessContentType([first, second]: Template): string {
  const start = String(first).trim();
  if (/^[[{"]/.test(start) || (start === '' && second !== undefined)) return JSON_CONTENT;
  if (/^[^\s=]+=/.test(start)) return FORM_CONTENT;
  throw usageError(
    '--body is neither JSON nor a form such as a=1&b=2.',
    "Say what it is, as with -H 'Content-Type: text/plain'.",
  );
}

export const escapeXml = (text: string): string => {
  if (/[^\t\n\r -\uFFFD]/.test(text)) throw new Error('The value holds a character that XML cannot.');
  return text.replace(/[<>&"'\t\n\r]/g, (character) => `&#${character.charCodeAt(0)};`);
};

/** The body, escaped as its Content-Type needs. Without one, that is told from the template. */
export function bodyTemplate(
  template: Template,
  contentType = guessContentType(template),
): { compiled: CompiledTemplate; contentType: string } {
  const type = contentType.split(';')[0].trim().toLowerCase();
  if (/[/+]json$/.test(type)) return { compiled: jsonTemplate(template, '--body'), contentType };
  const isForm = type === FORM_CONTENT;
  const escapeText = isForm
    ? percentEncode
    : /[/+]xml$/.test(type)
      ? escapeXml
      : type.startsWith('text/plain')
        ? (text: string) => text
        : undefined;
  if (!escapeText && template.length > 1)
    throw usageError(`--body: values cannot be escaped for ${type}.`, 'Send JSON, a form, XML or text/plain.');
  const literal = (text: string): string => (isForm ? escapeStrayPercent(text) : text);
  return {
    compiled: template.map((part) => (typeof part === 'string' ? literal(part) : escaped(part, escapeText ?? String))),
    contentType,
  };
}
