import type { Conversion, InputFile, InputFormat, TextOptions } from './input-file.js';

/** Writes each file as Parquet, and resolves to their paths in the same order. */
export async function convertToParquet(
  files: ReadonlyArray<InputFile & { format: InputFormat }>,
  options: TextOptions,
  conversion: Conversion,
): Promise<string[]> {
  const { convertFiles } = await import('./convert-files.js');
  return convertFiles(files, options, conversion);
}
