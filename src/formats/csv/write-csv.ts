import { formatList, plural } from '../../common/format.js';
import type { Hooks } from '../../common/hooks.js';
import { shellWord } from '../../common/shell-word.js';
import type { Batch } from '../../table/batch.js';
import { matchName, nameOf, type TableSchema, typeOf } from '../../table/columns.js';
import { assembleColumn, columnReader } from '../../table/values.js';
import { asJson } from '../json/write-json.js';
import type { TextFormat } from '../text-writer.js';
import { isSourceText, sourceTextName } from './source-text.js';

export interface CsvOptions extends Pick<Hooks, 'onNote'> {
  outputDelimiter?: string;
  outputDecimal?: 'point' | 'comma';
  bom?: boolean;
  escapeFormulas?: boolean;
  unescaped?: string[];
}

/** A spreadsheet runs a cell that starts with one of these. A dash alone, for "none", is text there. */
const FORMULA = /^(?!-$)[=+\-@\t\r]/;
/** Such as `-3,00 €` or `-10%`, which a spreadsheet reads as it does the positive ones beside it. */
const NEGATIVE_AMOUNT = /^-(\p{Sc}\p{Zs}?\d[\d.,]*|\d[\d.,\p{Zs}]*(\p{Sc}|%))$/u;

const listedName = (name: string): string => (/[,"]/.test(name) ? `"${name.replaceAll('"', '""')}"` : name);

/** A null is an empty field, and empty text is `""`. Values are written as in JSON, and nested ones as JSON. */
export function csvFormat(
  { columns }: TableSchema,
  delimiter: string,
  { outputDecimal, bom, escapeFormulas = true, unescaped = [], onNote }: CsvOptions,
): TextFormat {
  const allNames = columns.map(nameOf);
  const shown = [...columns.keys()].filter((position) => !isSourceText(columns[position]));
  const names = shown.map((position) => allNames[position]);
  const exempt = new Set(unescaped.map((name) => matchName(names, name, '--unescaped')));
  // Readers guess the delimiter, so text with any of the usual ones is quoted.
  const needsQuotes = /^$|["\n\r,;\t|]|^[\s\uFEFF#]|\s$/;
  const quoted = (text: string): string => (needsQuotes.test(text) ? `"${text.replaceAll('"', '""')}"` : text);
  const escaped = { cells: 0, columns: new Set<string>() };
  function textField(text: string, column: string): string {
    if (!escapeFormulas || !FORMULA.test(text) || NEGATIVE_AMOUNT.test(text) || exempt.has(column)) return quoted(text);
    escaped.cells++;
    escaped.columns.add(column);
    return quoted(`'${text}`);
  }

  function fieldReader(batch: Batch, position: number): (row: number) => string {
    const [name, type] = [nameOf(columns[position]), typeOf(columns[position])];
    const [jsonAt, valueAt] = [assembleColumn(batch, position, asJson), columnReader(batch, position)];
    const hasComma = outputDecimal === 'comma' && /^(float|decimal)/.test(type);
    const source = allNames.indexOf(sourceTextName(name));
    const sourceAt = source < 0 ? undefined : columnReader(batch, source);
    return (row) => {
      // It is a number, a date or a boolean, so it is no formula.
      const spelled = sourceAt?.(row);
      if (typeof spelled === 'string') return spelled.includes(delimiter) ? quoted(spelled) : spelled;
      const json = jsonAt(row);
      if (json[0] === '"' && type !== 'json')
        return textField(json.includes('\\') ? JSON.parse(json) : json.slice(1, -1), name);
      if (json !== 'null' && hasComma && delimiter !== ',') return json.replace('.', ',');
      if (json !== 'null') return quoted(hasComma ? json.replace('.', ',') : json);
      const value = valueAt(row);
      return value === null ? '' : String(value).replace('Infinity', 'inf');
    };
  }

  return {
    head: `${bom ? '\uFEFF' : ''}${names.map((name) => textField(name, name)).join(delimiter)}\n`,
    linesOf(batch) {
      const fields = shown.map((position) => fieldReader(batch, position));
      // Readers pass over an empty line.
      return (row) => `${fields.map((fieldAt) => fieldAt(row)).join(delimiter) || '""'}\n`;
    },
    tail() {
      if (escaped.cells > 0)
        onNote?.(
          `${plural(escaped.cells, 'text')} in ${formatList([...escaped.columns])} got a ' in front, so that no spreadsheet runs a formula. To leave them as they are${exempt.size > 0 ? ' too' : ''}, give --unescaped ${shellWord([...exempt, ...escaped.columns].map(listedName).join(','))} or --no-escape-formulas.`,
        );
      return '';
    },
  };
}
