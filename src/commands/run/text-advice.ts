// A text file has no types of its own. These say where the inferred ones, or the plain form of CSV, would surprise.

import { formatList } from '../../common/format.js';
import type { Hooks } from '../../common/hooks.js';
import type { InputTable } from '../../dataset/inputs.js';
import type { CsvHooks } from '../../formats/input/input-file.js';
import { decimalMarkOf, type OutputSpec } from '../../formats/output-formats.js';
import type { FileMeta } from '../../formats/parquet/file-meta.js';
import { type Job, reusesAnswers } from '../../job/job.js';
import { displayPath } from '../../storage/paths.js';
import { nameOf, typeOf } from '../../table/columns.js';

export interface CsvAdvice {
  hooks: CsvHooks;
  /** Gives the warnings that were held back, for the columns whose type turns out to matter. */
  warnOfUsed(isUsed: (column: string) => boolean): void;
}

/** A CSV file from a spreadsheet most likely goes back to one, which would misread the plain form. */
export function adviseOnCsv(target: OutputSpec, isOnlyShown: boolean, { onNote, onWarning }: Hooks): CsvAdvice {
  const held: Array<{ columns: readonly string[]; warning: string }> = [];
  const due = { flags: target.format === 'csv' && !target.outputDelimiter, decimal: !target.outputDecimal };
  const hooks: CsvHooks = {
    onSpreadsheet(delimiter) {
      if (!due.flags) return;
      const locale = delimiter === ';' ? " --output-delimiter ';' --output-decimal comma" : '';
      const flags = (target.bom ? '' : ' --bom') + locale;
      if (flags) onNote?.(`The output is UTF-8 with commas. For the spreadsheet that the input is from, add${flags}.`);
      due.flags = false;
      due.decimal &&= !locale;
    },
    onDecimalComma(columns) {
      if (due.decimal)
        onWarning?.(
          `The numbers in ${formatList(columns)} have a decimal comma, and get a point. To keep it, add --output-decimal comma.`,
        );
    },
  };
  // For a column that is only shown, or copied to another CSV file, one type is as good as another.
  const onTypeWarning: CsvHooks['onTypeWarning'] = (columns, warning) => void held.push({ columns, warning });
  return {
    hooks: decimalMarkOf(target) ? { ...hooks, onTypeWarning } : isOnlyShown ? { onTypeWarning } : {},
    warnOfUsed(isUsed) {
      for (const { columns, warning } of held) if (columns.some(isUsed)) onWarning?.(warning);
    },
  };
}

/** One new row can change the type that is inferred, and break whatever reads the output. */
export function warnOfChangedTypes({ formats, schema }: InputTable, previous: FileMeta, job: Job): void {
  if (!formats.includes('csv') && !formats.includes('json')) return;
  const before = new Map(previous.schema.columns.map((column) => [nameOf(column), typeOf(column)]));
  const changed = schema.columns.filter((column) => (before.get(nameOf(column)) ?? typeOf(column)) !== typeOf(column));
  if (changed.length === 0) return;
  const changes = changed.map((each) => `"${nameOf(each)}" was ${before.get(nameOf(each))} and is ${typeOf(each)}`);
  const read = changed.map(nameOf).filter((name) => job.columns.reads.includes(name));
  const cost =
    read.length > 0 && reusesAnswers(job)
      ? ` The job reads ${formatList(read)}, so old rows may be paid for again.`
      : '';
  job.hooks.onWarning?.(
    `Types differ from those in ${displayPath(previous.path)}: ${changes.join('; ')}.${cost} With --type, a value that does not fit stops the job first.`,
  );
}
