// Which kind of quoting a file has is found by reading all of it in each way that could differ.

import { rm } from 'node:fs/promises';
import { dirname } from 'node:path';
import type { Conversion, TextOptions, TextSource } from '../input/input-file.js';
import { detectDialect } from './dialect.js';
import { type Normalized, normalize } from './normalize.js';
import { OpenQuoteError, type Quoting } from './scanner.js';

const SPARK_NAME = /(^|[/\\])part-\d+-.*[-.]c\d{3}\.csv(\.\w+)?$/;

const tableFolder = (name: string): string => dirname(name).replace(/([/\\][^/\\]*=[^/\\]*)+$/, '');

/** The readings of a file that fit it. The first is that of RFC 4180, if that fits. */
interface QuotingAttempts {
  source: TextSource;
  fitting: Normalized[];
  /** The quoting that the file shows its writer to use. */
  proves?: Quoting;
}

const isClean = ({ error, strayQuoteLine }: Normalized): boolean => !error && !strayQuoteLine;

async function tryQuotings(
  source: TextSource,
  options: TextOptions,
  { signal, onWarning }: Conversion,
): Promise<QuotingAttempts> {
  const tried: Normalized[] = [];
  async function read(quoting: Quoting): Promise<Normalized> {
    const dialect = quoting === 'none' ? tried[0].dialect : await detectDialect(source, options, quoting, signal);
    tried.push(await normalize(source, dialect, { hasHeader: options.header, quoting }, signal));
    return tried[tried.length - 1];
  }
  async function keep(fitting: Normalized[], proves?: Quoting): Promise<QuotingAttempts> {
    for (const { path } of tried.filter((each) => !fitting.includes(each))) await rm(path);
    return { source, fitting, proves };
  }

  const doubled = await read('doubled');
  const isProven = isClean(doubled) && doubled.hasUnescaped;
  if (isProven || (isClean(doubled) && !doubled.escapeLine)) return keep([doubled], isProven ? 'doubled' : undefined);
  // With the wrong quoting the delimiter may be wrong too, so that no escape was seen.
  const escaped = await read('backslash');
  if (isClean(doubled)) return isClean(escaped) ? keep([doubled, escaped]) : keep([doubled], 'doubled');
  if (isClean(escaped) && escaped.escapeLine) return keep([escaped], 'backslash');

  const { error, dialect } = doubled;
  // Many writers of tab-separated files know no quoting.
  const unquoted = error instanceof OpenQuoteError && dialect.delimiter === '\t' ? await read('none') : undefined;
  if (error && unquoted && !unquoted.error) {
    onWarning?.(`${source.name}, line ${error.line}: ${error.message}, so all quotes in the file were kept as text.`);
    return keep([unquoted]);
  }
  // The reading that got further knows where the damage is.
  return keep([error && escaped.error && escaped.error.line > error.line ? escaped : doubled]);
}

/** For a file that fits both ways, the other files in its folder decide, or else its name. */
function choose(
  { source, fitting }: QuotingAttempts,
  proven: ReadonlySet<Quoting>,
  { onWarning }: Conversion,
): Normalized {
  const [doubled, escaped] = fitting;
  if (!escaped) return doubled;
  if (proven.size === 1) return proven.has('backslash') ? escaped : doubled;
  const place = `${source.name}, line ${doubled.escapeLine}`;
  if (SPARK_NAME.test(source.name)) {
    onWarning?.(
      `${place}: \\\\ inside quotes was read as one backslash, since the file is named as Spark names its parts. To keep both, rename it.`,
    );
    return escaped;
  }
  onWarning?.(
    `${place}: the backslashes inside quotes were kept as text, but may be escapes. If Spark wrote the file, write it again with the option escape='"'.`,
  );
  return doubled;
}

/** It stops after a file that no quoting fits. */
export async function normalizeAll(
  sources: readonly TextSource[],
  options: TextOptions,
  conversion: Conversion,
): Promise<Normalized[]> {
  const all: QuotingAttempts[] = [];
  const proven = new Map(sources.map(({ name }) => [tableFolder(name), new Set<Quoting>()]));
  const provenFor = ({ name }: TextSource): Set<Quoting> => proven.get(tableFolder(name)) as Set<Quoting>;
  for (const source of sources) {
    const readings = await tryQuotings(source, options, conversion);
    all.push(readings);
    if (readings.proves) provenFor(source).add(readings.proves);
    if (readings.fitting[0].error) break;
  }
  const chosen = all.map((readings) => choose(readings, provenFor(readings.source), conversion));
  for (const [index, { fitting }] of all.entries())
    for (const { path } of fitting.filter((each) => each !== chosen[index])) await rm(path);
  const first = all.findIndex(({ proves }) => proves === 'backslash');
  if (first >= 0)
    conversion.onNote?.(
      `${sources[first].name}, line ${chosen[first].escapeLine}: backslashes inside quotes were read as escapes, as Spark writes them.`,
    );
  return chosen;
}
