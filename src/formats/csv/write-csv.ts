import { formatList, plural } from '../../common/format.js';
import type { Hooks } from '../../common/hooks.js';
import type { Batch } from '../../table/batch.js';
import { nameOf, type TableSchema, typeOf } from '../../table/columns.js';
import { assembleColumn, columnReader } from '../../table/values.js';
import { asJson } from '../json/write-json.js';
import type { TextFormat } from '../text-writer.js';

export interface CsvOptions extends Pick<Hooks, 'onNote'> {
  outputDelimiter?: string;
  outputDecimal?: 'point' | 'comma';
  bom?: boolean;
  escapeFormulas?: boolean;
}

/** A spreadsheet runs a cell that starts with one of these. */
const FORMULA = /^[=+\-@\t\r]/;

/** A null is an empty field, and empty text is `""`. Values are written as in JSON, and nested ones as JSON. */
export function csvFormat(
  { columns }: TableSchema,
  delimiter: string,
  { outputDecimal, bom, escapeFormulas = true, onNote }: CsvOptions,
): TextFormat {
  // Readers guess the delimiter, so text with any of the usual ones is quoted.
  const needsQuotes = /^$|["\n\r,;\t|]|^[\s\uFEFF#]|\s$/;
  const quoted = (text: string): string => (needsQuotes.test(text) ? `"${text.replaceAll('"', '""')}"` : text);
  const escaped = { cells: 0, columns: new Set<string>() };
  function textField(text: string, column: string): string {
    if (!escapeFormulas || !FORMULA.test(text)) return quoted(text);
    escaped.cells++;
    escaped.columns.add(column);
    return quoted(`'${text}`);
  }

  function fieldReader(batch: Batch, position: number): (row: number) => string {
    const [name, type] = [nameOf(columns[position]), typeOf(columns[position])];
    const [jsonAt, valueAt] = [assembleColumn(batch, position, asJson), columnReader(batch, position)];
    const hasComma = outputDecimal === 'comma' && /^(float|decimal)/.test(type);
    return (row) => {
      const json = jsonAt(row);
      if (json[0] === '"' && type !== 'json')
        return textField(json.includes('\\') ? JSON.parse(json) : json.slice(1, -1), name);
      if (json !== 'null' && hasComma && delimiter !== ',') return json.replace('.', ',');
      if (json !== 'null') return quoted(hasComma ? json.replace('.', ',') : json);
      const value = valueAt(row);
      return value === null ? '' : String(value).replace('Infinity', 'inf');
    };
  }

  const names = columns.map((column) => textField(nameOf(column), nameOf(column)));
  return {
    head: `${bom ? '\uFEFF' : ''}${names.join(delimiter)}\n`,
    linesOf(batch) {
      const fields = columns.map((_, position) => fieldReader(batch, position));
      // Readers pass over an empty line.
      return (row) => `${fields.map((fieldAt) => fieldAt(row)).join(delimiter) || '""'}\n`;
    },
    tail() {
      if (escaped.cells > 0)
        onNote?.(
          `${plural(escaped.cells, 'text')} in ${formatList([...escaped.columns])} got a ' in front, so that no spreadsheet runs a formula. --no-escape-formulas leaves them as they are.`,
        );
      return '';
    },
  };
}
