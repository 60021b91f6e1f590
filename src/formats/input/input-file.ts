import type { Hooks } from '../../common/hooks.js';

export type InputFormat = 'parquet' | 'csv' | 'json' | 'arrow';

export interface InputFile {
  /** A regular file. For a pipe it is a copy. */
  path: string;
  /** What the user called it, for messages. Its extension may say the format. */
  name: string;
}

/** What the user said to override the guesses. */
export interface TextOptions {
  delimiter?: string;
  encoding?: string;
  /** Lines above the header. */
  skip?: number;
  header: boolean;
  /** From `--type`: a column's name as it was typed, and its type. */
  types: ReadonlyMap<string, string>;
  /** Set if the rows go to a CSV output, to the decimal mark of that: see csv/source-text.ts. */
  outputMark?: '.' | ',';
}

/** What matters about a CSV file only for some jobs and outputs. */
export interface CsvHooks {
  /** Hears of each file that is as a spreadsheet saves it: with a byte-order mark, in a code page, or with semicolons. */
  onSpreadsheet?(delimiter: string): void;
  /** Hears of the columns of numbers that have a decimal comma. */
  onDecimalComma?(columns: readonly string[]): void;
  /** Takes the place of a warning about the types of columns, which does not matter if they are only copied. */
  onTypeWarning?(columns: readonly string[], warning: string): void;
}

export function warnOfType(
  { onTypeWarning, onWarning }: Conversion,
  columns: readonly string[],
  warning: string,
): void {
  if (onTypeWarning) onTypeWarning(columns, warning);
  else onWarning?.(warning);
}

export interface Conversion extends Hooks, CsvHooks {
  /** An empty folder for results and temporary files. The caller removes it. */
  scratch: string;
}

/** Valid UTF-8 from `start` on. */
export interface TextFile extends InputFile {
  start: number;
  /** The user's file has a byte-order mark, or another encoding. */
  wasRecoded?: boolean;
}

export interface TextSource extends TextFile {
  /** Where its Parquet goes. Its work files begin with this path too. */
  target: string;
}
