import { failure } from '../../common/errors.js';
import { plural } from '../../common/format.js';
import type { Conversion, TextOptions, TextSource } from '../input/input-file.js';
import { checkSparkHeaders, columnNames, numberedName } from './header.js';
import type { Normalized } from './normalize.js';
import { normalizeAll } from './quoting.js';

/**
 * A file in the one form that DuckDB is given, so that none of its leniencies apply: no header, commas, line feeds,
 * every value quoted, and each row led by its line in the user's file.
 */
export interface NormalizedCsv extends Pick<Normalized, 'path' | 'rows' | 'bytes' | 'longestRow' | 'lastRowBytes'> {
  source: TextSource;
  /** The delimiter of the user's file, which says something about its decimal mark. */
  delimiter: string;
  names: string[];

  /** Whether `""` is an empty string. A file that quotes every field has no other way to write a null. */
  hasEmptyStrings: boolean;
}

function describe(source: TextSource, done: Normalized, hasHeader: boolean, conversion: Conversion): NormalizedCsv {
  const { name } = source;
  const { path, header = [], rows, bytes, longestRow, lastRowBytes, emptyRows, dialect, strayQuoteLine, error } = done;
  if (dialect.title !== undefined)
    conversion.onWarning?.(
      `${name}: line ${dialect.firstLine} was taken as the header, and the title above it (${JSON.stringify(dialect.title)}) was left out. If that is wrong, give --skip.`,
    );
  if (error) throw failure(`${name}, line ${error.line}: ${error.message}.`, error.remedy);
  if (emptyRows > 0) conversion.onNote?.(`${name}: left out ${plural(emptyRows, 'row')} with nothing but delimiters.`);
  if (strayQuoteLine)
    conversion.onWarning?.(
      `${name}, line ${strayQuoteLine}: text follows a closing quote, so the field keeps its quotes.`,
    );
  if (done.bareEscapeLine)
    conversion.onWarning?.(
      `${name}, line ${done.bareEscapeLine}: backslashes outside quotes were kept as text, but may be escapes. If they are, write the file again with its text in quotes.`,
    );
  const names = hasHeader ? columnNames(name, header, conversion) : header.map((_, index) => numberedName(index));
  if (names.length === 0) throw failure(`${name} has no header and no rows.`, 'Leave it out.');
  const { delimiter } = dialect;
  return { source, path, delimiter, names, rows, bytes, longestRow, lastRowBytes, hasEmptyStrings: done.hasBareFields };
}

export async function writeNormalizedCsvs(
  sources: readonly TextSource[],
  options: TextOptions,
  conversion: Conversion,
): Promise<NormalizedCsv[]> {
  const rewritten = await normalizeAll(sources, options, conversion);
  if (options.header) checkSparkHeaders(sources.map(({ name }, index) => ({ name, header: rewritten[index].header })));
  return rewritten.map((done, index) => describe(sources[index], done, options.header, conversion));
}
