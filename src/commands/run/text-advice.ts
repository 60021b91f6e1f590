// A text file has no types of its own. These say where the inferred ones, or the plain form of CSV, would surprise.

import type { Hooks } from '../../common/hooks.js';
import type { InputTable } from '../../dataset/inputs.js';
import type { SpreadsheetHook } from '../../formats/input/input-file.js';
import type { OutputSpec } from '../../formats/output-formats.js';
import type { FileMeta } from '../../formats/parquet/file-meta.js';
import { displayPath } from '../../storage/paths.js';
import { nameOf, typeOf } from '../../table/columns.js';

/** A CSV file from a spreadsheet most likely goes back to one, which would misread the plain form. */
export function adviseOnSpreadsheet(target: OutputSpec, { onNote }: Hooks): SpreadsheetHook['onSpreadsheet'] {
  let isDue = target.format === 'csv' && !target.outputDelimiter;
  return (delimiter) => {
    const locale = delimiter === ';' ? " --output-delimiter ';' --output-decimal comma" : '';
    const flags = (target.bom ? '' : ' --bom') + locale;
    if (isDue && flags)
      onNote?.(`The output is UTF-8 with commas. For the spreadsheet that the input is from, add${flags}.`);
    isDue = false;
  };
}

/** One new row can change the type that is inferred, and break whatever reads the output. */
export function warnOfChangedTypes({ formats, schema }: InputTable, previous: FileMeta, hooks: Hooks): void {
  if (!formats.includes('csv') && !formats.includes('json')) return;
  const before = new Map(previous.schema.columns.map((column) => [nameOf(column), typeOf(column)]));
  const changes = schema.columns.flatMap((column) => {
    const type = before.get(nameOf(column)) ?? typeOf(column);
    return type === typeOf(column) ? [] : `"${nameOf(column)}" was ${type} and is ${typeOf(column)}`;
  });
  if (changes.length > 0)
    hooks.onWarning?.(
      `Types differ from those in ${displayPath(previous.path)}: ${changes.join('; ')}. --type holds a column to one type.`,
    );
}
