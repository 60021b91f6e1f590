import { mkdtemp, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { usageError } from '../../common/errors.js';
import { wrapIoError } from '../../storage/errors.js';
import { matchName } from '../../table/columns.js';
import { parseDelimiter } from '../csv/dialect.js';
import { decompressFile } from './decompress.js';
import { asUtf8, checkEncoding } from './encoding.js';
import type { Conversion, InputFile, InputFormat, TextOptions, TextSource } from './input-file.js';
import { parseType, type ScannedFiles } from './overrides.js';

const MAX_MESSAGES = 20;

/** Ten thousand parts with the same quirk should not fill the screen. */
function capped(report: ((message: string) => void) | undefined): (message: string) => void {
  let count = 0;
  return (message) => {
    if (++count <= MAX_MESSAGES) report?.(message);
    else if (count === MAX_MESSAGES + 1) report?.('More messages about the inputs are not shown.');
  };
}

/** Writes each file as Parquet, and resolves to their paths in the same order. */
export async function convertFiles(
  files: ReadonlyArray<InputFile & { format: InputFormat }>,
  options: TextOptions,
  given: Conversion,
): Promise<string[]> {
  checkEncoding(options.encoding);
  const delimiter = options.delimiter === undefined ? undefined : parseDelimiter(options.delimiter);
  const types = [...options.types].map(([name, type]) => [name, parseType(name, type)] as const);
  if (types.length > 0 && !files.some(({ format }) => format === 'csv' || format === 'json'))
    throw usageError('--type applies to CSV and JSON inputs, and there are none.', 'Leave it out.');

  const conversion = { ...given, onWarning: capped(given.onWarning), onNote: capped(given.onNote) };
  const folder = await wrapIoError('write in', given.scratch, () => mkdtemp(join(given.scratch, 'converted-')));
  const targets = files.map((file, index) =>
    file.format === 'parquet' ? file.path : join(folder, `${index}.parquet`),
  );
  const texts: Record<'csv' | 'json', TextSource[]> = { csv: [], json: [] };
  const copies: string[] = [];
  for (const [index, file] of files.entries()) {
    if (file.format === 'parquet') continue;
    const target = targets[index];
    const plain = await decompressFile(file, `${target}.unpacked`, given.signal);
    let inUse = file.path;
    if (file.format === 'arrow')
      await (await import('../arrow/convert-arrow.js')).convertArrow(plain, target, conversion);
    else {
      const text = await asUtf8(plain, `${target}.utf8`, options.encoding, conversion);
      texts[file.format].push({ ...text, target });
      inUse = text.path;
    }
    if (inUse !== file.path) copies.push(inUse);
    if (plain !== file && plain.path !== inUse) await rm(plain.path);
  }

  const scans: ScannedFiles[] = [];
  if (texts.csv.length > 0)
    scans.push(await (await import('../csv/convert-csv.js')).scanCsv(texts.csv, { ...options, delimiter }, conversion));
  if (texts.json.length > 0)
    scans.push(await (await import('../json/convert-json.js')).scanJson(texts.json, conversion));
  const names = [...new Set(scans.flatMap((scan) => scan.names))];
  const overrides = new Map(types.map(([name, type]) => [matchName(names, name, '--type'), type]));
  for (const scan of scans) await scan.write(overrides);
  for (const copy of copies) await rm(copy);
  return targets;
}
