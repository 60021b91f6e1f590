import { rm } from 'node:fs/promises';
import { type BucketlineError, failure } from '../../../common/errors.js';
import { formatBytes, plural } from '../../../common/format.js';
import { MAX_VALUE_BYTES } from '../../limits.js';
import { chunksOf, feed, LINE_FEED, QUOTE, writeChunks } from '../bytes.js';
import type { Conversion, TextOptions } from '../convert.js';
import type { TextSource } from '../convert-files.js';
import { columnNames, numberedName } from './header.js';
import { findLayout, type Layout } from './layout.js';
import { CsvScanner, OpenQuoteError } from './scanner.js';

/**
 * A file in the one form that DuckDB is given, so that none of its leniencies apply: no header, commas, line feeds,
 * every value quoted, and each row led by its line in the user's file.
 */
export interface PlainCsv {
  source: TextSource;
  path: string;
  /** That of the user's file, which says something about its decimal mark. */
  delimiter: string;
  names: string[];
  rows: number;
  bytes: number;
  longestRow: number;
  /** Whether `""` is an empty string. A file that quotes every field has no other way to write a null. */
  hasEmptyStrings: boolean;
}

const COMMA = 0x2c;
const SPACE = 0x20;
const DOS_END_OF_FILE = 0x1a;

/** A row has a value under the header's trailing delimiters, so those do make columns. */
class UnnamedValueError extends Error {}

interface Dialect {
  hasHeader: boolean;
  hasQuoting: boolean;
  /** Whether delimiters at the end of the header stand for columns with no name. */
  hasUnnamedColumns: boolean;
}

class Rewriter {
  header: string[] | undefined;
  rows = 0;
  bytes = 0;
  longestRow = 0;
  emptyRows = 0;
  hasBareFields = false;
  readonly scanner: CsvScanner;

  readonly #name: string;
  readonly #layout: Layout;
  readonly #hasHeader: boolean;
  readonly #hasUnnamedColumns: boolean;
  #headerWidth = 0;
  /** The header has a space after each delimiter, so that space is no part of a value. */
  #isSpaced = false;
  #width = 0;
  /** A row may lack the fields that a header's trailing delimiters make. */
  #leastWidth = 0;
  #blankLines = 0;
  #output = Buffer.allocUnsafe(2 ** 16);
  #filled = 0;

  constructor(name: string, layout: Layout, { hasHeader, hasQuoting, hasUnnamedColumns }: Dialect) {
    this.#hasUnnamedColumns = hasUnnamedColumns;
    [this.#name, this.#layout, this.#hasHeader] = [name, layout, hasHeader];
    this.scanner = new CsvScanner(layout.delimiter, hasQuoting);
    this.scanner.nextLine = layout.startLine;
  }

  async *rewrite(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
    const scan = (bytes: Buffer, isLast: boolean): number => {
      const used = this.scanner.scan(bytes, isLast, () => this.#take(bytes));
      if (bytes.length - used > MAX_VALUE_BYTES) throw this.#tooLong(this.scanner.nextLine);
      return used;
    };
    for await (const _ of feed(chunks, scan)) {
      yield this.#output.subarray(0, this.#filled);
      this.bytes += this.#filled;
      this.#filled = 0;
    }
  }

  #tooLong(line: number): BucketlineError {
    const message = `${this.#name}, line ${line}: the row is longer than the limit of ${formatBytes(MAX_VALUE_BYTES)}.`;
    return failure(message, 'Close the quote if one is open there; else shorten the row.');
  }

  #take(bytes: Buffer): void {
    const { line, width, starts, ends, isQuoted } = this.scanner;
    if (line < this.#layout.firstLine) return;
    if (ends[width - 1] - starts[0] > MAX_VALUE_BYTES) throw this.#tooLong(line);
    if (!this.header) {
      const cells = this.scanner.texts(bytes);
      this.#headerWidth = width;
      this.#leastWidth = this.#hasHeader ? cells.findLastIndex((cell) => cell.trim() !== '') + 1 : width;
      this.#width = this.#hasUnnamedColumns ? width : this.#leastWidth;
      this.header = cells.slice(0, this.#width);
      this.#isSpaced = this.#hasHeader && width > 1 && cells.every((cell, field) => cell.startsWith(' ') === field > 0);
      if (this.#hasHeader) return;
    }
    if (this.#width < this.#headerWidth && !this.#isBlankFrom(bytes, this.#width)) throw new UnnamedValueError();
    for (let field = 1; this.#isSpaced && field < width; field++) {
      if (!isQuoted[field] && starts[field] < ends[field] && bytes[starts[field]] === SPACE) starts[field]++;
    }
    if (this.#width === 1) {
      // With one column a blank line is how a null is written, unless only blank lines follow.
      if (width === 1 && ends[0] === starts[0] && !isQuoted[0]) return void this.#blankLines++;
      for (; this.#blankLines > 0; this.#blankLines--) this.#write(bytes, line - this.#blankLines, 0);
    } else if (this.#isBlankFrom(bytes, 0)) {
      if (width > 1) this.emptyRows++;
      return;
    }
    if (width < this.#leastWidth || (width > this.#width && !this.#isBlankFrom(bytes, this.#width))) {
      const model = `${this.#hasHeader ? 'the header' : 'the first row'} in line ${this.#layout.firstLine}`;
      throw failure(
        `${this.#name}, line ${line}: the row has ${plural(width, 'field')}, but ${model} has ${this.#width}.`,
        `Mend the line, and quote any value that holds ${JSON.stringify(this.#layout.delimiter)}. If the header or the delimiter is another, give --skip or --delimiter.`,
      );
    }
    this.#write(bytes, line, Math.min(width, this.#width));
  }

  #isBlankFrom(bytes: Buffer, first: number): boolean {
    const { width, starts, ends } = this.scanner;
    for (let field = first; field < width; field++) {
      for (let at = starts[field]; at < ends[field]; at++)
        if (bytes[at] !== SPACE && bytes[at] !== DOS_END_OF_FILE) return false;
    }
    return true;
  }

  #write(bytes: Buffer, line: number, fields: number): void {
    const { starts, ends, isQuoted, width } = this.scanner;
    const room = this.#filled + 2 * (ends[width - 1] - starts[0]) + 3 * this.#width + 24;
    if (room > this.#output.length) this.#output = Buffer.concat([this.#output], Math.ceil(1.5 * room));
    const output = this.#output;
    let to = this.#filled;
    const label = String(line);
    for (let digit = 0; digit < label.length; digit++) output[to++] = label.charCodeAt(digit);
    for (let field = 0; field < this.#width; field++) {
      output[to++] = COMMA;
      const isBare = field >= fields || !isQuoted[field];
      if (isBare) this.hasBareFields = true;
      if (field >= fields || (isBare && starts[field] === ends[field])) continue;
      output[to++] = QUOTE;
      for (let at = starts[field], end = ends[field]; at < end; at++) {
        const byte = bytes[at];
        output[to++] = byte;
        if (byte === QUOTE && isBare) output[to++] = QUOTE;
      }
      output[to++] = QUOTE;
    }
    output[to++] = LINE_FEED;
    this.longestRow = Math.max(this.longestRow, to - this.#filled);
    this.#filled = to;
    this.rows++;
  }
}

/** Checks every row of a file, and writes it again in the plain form. */
export async function rewriteCsv(source: TextSource, options: TextOptions, conversion: Conversion): Promise<PlainCsv> {
  const { name } = source;
  const layout = await findLayout(source, options, conversion);
  const path = `${source.target}.csv`;
  const rewrite = async (hasQuoting: boolean, hasUnnamedColumns = false): Promise<Rewriter> => {
    const rewriter = new Rewriter(name, layout, { hasHeader: options.header, hasQuoting, hasUnnamedColumns });
    try {
      await writeChunks(path, rewriter.rewrite(chunksOf(source, conversion.signal, layout.start)));
      return rewriter;
    } catch (error) {
      if (![error, (error as Error).cause].some((each) => each instanceof UnnamedValueError)) throw error;
      await rm(path, { force: true });
      return rewrite(hasQuoting, true);
    }
  };
  const done = await rewrite(true).catch(async (error: unknown) => {
    if (!(error instanceof OpenQuoteError)) throw error;
    const problem = `${name}, line ${error.line}: a field opens with a quote that does not close it`;
    // Many writers of tab-separated files know no quoting.
    const unquoted = layout.delimiter === '\t' ? await rewrite(false).catch(() => undefined) : undefined;
    if (!unquoted) throw failure(`${problem}.`, 'Close the quote, and write each quote inside the value as two.');
    conversion.onWarning?.(`${problem}, so all quotes in the file were kept as text.`);
    return unquoted;
  });

  const { header = [], rows, bytes, longestRow, emptyRows, scanner } = done;
  if (emptyRows > 0) conversion.onNote?.(`${name}: left out ${plural(emptyRows, 'row')} with nothing but delimiters.`);
  if (scanner.strayQuoteLine)
    conversion.onWarning?.(
      `${name}, line ${scanner.strayQuoteLine}: text follows a closing quote, so the field keeps its quotes.`,
    );
  const names = options.header ? columnNames(name, header, conversion) : header.map((_, index) => numberedName(index));
  if (names.length === 0) throw failure(`${name} has no header and no rows.`, 'Leave it out.');
  return {
    source,
    path,
    delimiter: layout.delimiter,
    names,
    rows,
    bytes,
    longestRow,
    hasEmptyStrings: done.hasBareFields,
  };
}
