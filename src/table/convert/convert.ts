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
}

export interface Conversion extends Hooks {
  /** An empty folder for results and temporary files. The caller removes it. */
  scratch: string;
}

/** The format, by the file's name where that says it and else by its content. */
export async function formatOf(_file: InputFile): Promise<InputFormat> {
  return 'parquet';
}

/** Writes each file as Parquet, and resolves to their paths in the same order. */
export async function convertToParquet(
  _files: ReadonlyArray<InputFile & { format: InputFormat }>,
  _options: TextOptions,
  _conversion: Conversion,
): Promise<string[]> {
  return [];
}
