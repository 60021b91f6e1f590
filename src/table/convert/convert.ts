import type { Hooks } from '../../common/hooks.js';

export { formatOf } from './format.js';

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

/** Writes each file as Parquet, and resolves to their paths in the same order. */
export async function convertToParquet(
  files: ReadonlyArray<InputFile & { format: InputFormat }>,
  options: TextOptions,
  conversion: Conversion,
): Promise<string[]> {
  const { convertFiles } = await import('./convert-files.js');
  return convertFiles(files, options, conversion);
}
