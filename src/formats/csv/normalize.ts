import { formatBytes, plural } from '../../common/format.js';
import { MAX_VALUE_BYTES } from '../../table/limits.js';
import { BACKSLASH, LINE_FEED, QUOTE, readChunks, scanChunks, writeChunks } from '../input/bytes.js';
import type { TextSource } from '../input/input-file.js';
import type { Dialect } from './dialect.js';
import { BadRowError, CsvScanner, isEscape, type Quoting } from './scanner.js';

const COMMA = 0x2c;
const SPACE = 0x20;
const DOS_END_OF_FILE = 0x1a;

/** A row has a value under the header's trailing delimiters, so those do make columns. */
class UnnamedValueError extends Error {}

interface RewriteOptions {
  hasHeader: boolean;
  quoting: Quoting;
  /** Whether delimiters at the end of the header stand for columns with no name. */
  hasUnnamedColumns?: boolean;
}

class Normalizer {
  header: string[] | undefined;
  rows = 0;
  bytes = 0;
  longestRow = 0;
  lastRowBytes = 0;
  emptyRows = 0;
  hasBareFields = false;
  /** The first line with `\"` in a field without quotes, or 0 once such a field has a quote with no backslash. */
  bareEscapeLine: number | undefined;
  readonly scanner: CsvScanner;

  readonly dialect: Dialect;
  readonly quoting: Quoting;

  readonly #hasHeader: boolean;
  readonly #hasUnnamedColumns: boolean;
  #headerWidth = 0;
  /** The header has a space after each delimiter, so that space is no part of a value. */
  #isSpaced = false;
  #width = 0;
  /** A row may lack the fields that a header's trailing delimiters make. */
  #minWidth = 0;
  #blankLines = 0;
  #output = Buffer.allocUnsafe(2 ** 16);
  #filled = 0;

  constructor(dialect: Dialect, { hasHeader, quoting, hasUnnamedColumns = false }: RewriteOptions) {
    this.#hasUnnamedColumns = hasUnnamedColumns;
    [this.dialect, this.quoting, this.#hasHeader] = [dialect, quoting, hasHeader];
    this.scanner = new CsvScanner(dialect.delimiter, quoting);
    this.scanner.nextLine = dialect.startLine;
  }

  async *rewrite(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
    const scan = (bytes: Buffer, isLast: boolean): number => {
      const used = this.scanner.scan(bytes, isLast, () => this.#take(bytes));
      if (bytes.length - used > MAX_VALUE_BYTES) throw this.#tooLong(this.scanner.nextLine);
      return used;
    };
    for await (const _ of scanChunks(chunks, scan)) {
      yield this.#output.subarray(0, this.#filled);
      this.bytes += this.#filled;
      this.#filled = 0;
    }
  }

  #tooLong(line: number): BadRowError {
    const problem = `the row is longer than the limit of ${formatBytes(MAX_VALUE_BYTES)}`;
    return new BadRowError(line, problem, 'Close the quote if one is open there; else shorten the row.');
  }

  #take(bytes: Buffer): void {
    const { line, width, starts, ends, isQuoted } = this.scanner;
    if (line < this.dialect.firstLine) return;
    if (ends[width - 1] - starts[0] > MAX_VALUE_BYTES) throw this.#tooLong(line);
    if (!this.header) {
      const cells = this.scanner.texts(bytes);
      this.#headerWidth = width;
      this.#minWidth = this.#hasHeader ? cells.findLastIndex((cell) => cell.trim() !== '') + 1 : width;
      this.#width = this.#hasUnnamedColumns ? width : this.#minWidth;
      this.header = cells.slice(0, this.#width);
      this.#isSpaced = this.#hasHeader && width > 1 && cells.every((cell, field) => cell.startsWith(' ') === field > 0);
      // Spark quotes its header if it quotes every field.
      if (this.quoting === 'backslash' && !isQuoted[0]) this.hasBareFields = true;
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
    if (width < this.#minWidth || (width > this.#width && !this.#isBlankFrom(bytes, this.#width))) {
      const model = `${this.#hasHeader ? 'the header' : 'the first row'} in line ${this.dialect.firstLine}`;
      throw new BadRowError(
        line,
        `the row has ${plural(width, 'field')}, but ${model} has ${this.#width}`,
        `Fix the line, and quote any value that holds ${JSON.stringify(this.dialect.delimiter)}. If the header or the delimiter is another, give --skip or --delimiter.`,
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
    const hasEscapes = this.quoting === 'backslash';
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
        if (hasEscapes && !isBare && isEscape(bytes, at)) at++;
        const byte = bytes[at];
        output[to++] = byte;
        if (byte !== QUOTE) continue;
        if (isBare || hasEscapes) output[to++] = QUOTE;
        if (isBare) this.bareEscapeLine = bytes[at - 1] === BACKSLASH ? (this.bareEscapeLine ?? line) : 0;
      }
      output[to++] = QUOTE;
    }
    output[to++] = LINE_FEED;
    this.lastRowBytes = to - this.#filled;
    this.longestRow = Math.max(this.longestRow, this.lastRowBytes);
    this.#filled = to;
    this.rows++;
  }
}

/** What came of reading a file with one kind of quoting. */
export interface Normalized
  extends Omit<Normalizer, 'scanner' | 'rewrite'>,
    Pick<CsvScanner, 'strayQuoteLine' | 'escapeLine' | 'hasUnescaped'> {
  path: string;
  /** What stopped it. */
  error?: BadRowError;
}

/** Checks every row of a file, and writes it again in the form of a `NormalizedCsv`. */
export async function normalize(
  source: TextSource,
  dialect: Dialect,
  options: RewriteOptions,
  signal: AbortSignal | undefined,
): Promise<Normalized> {
  const path = `${source.target}.${options.quoting}.csv`;
  const normalizer = new Normalizer(dialect, options);
  let error: BadRowError | undefined;
  try {
    await writeChunks(path, normalizer.rewrite(readChunks(source, signal, dialect.start)));
  } catch (thrown) {
    if (thrown instanceof UnnamedValueError)
      return normalize(source, dialect, { ...options, hasUnnamedColumns: true }, signal);
    if (!(thrown instanceof BadRowError)) throw thrown;
    error = thrown;
  }
  const { scanner, ...counts } = normalizer;
  const { strayQuoteLine, escapeLine, hasUnescaped } = scanner;
  return { ...counts, strayQuoteLine, escapeLine, hasUnescaped, path, error };
}
