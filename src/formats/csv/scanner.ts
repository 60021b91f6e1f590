import { BACKSLASH, CARRIAGE_RETURN, LINE_FEED, QUOTE } from '../input/bytes.js';

const SPACE = 0x20;
const INCOMPLETE = -1;

/** How a quote is written inside quotes: as two, as RFC 4180 has it, or after a backslash, as Spark does. */
export type Quoting = 'doubled' | 'backslash' | 'none';

export const isEscape = (bytes: Buffer, at: number): boolean =>
  bytes[at] === BACKSLASH && (bytes[at + 1] === QUOTE || bytes[at + 1] === BACKSLASH);

/** A row that cannot be read, at least with this delimiter and quoting. */
export class BadRowError extends Error {
  readonly line: number;
  readonly remedy: string;

  constructor(line: number, problem: string, remedy: string) {
    super(problem);
    [this.line, this.remedy] = [line, remedy];
  }
}

export class OpenQuoteError extends BadRowError {
  constructor(line: number) {
    super(
      line,
      'a field opens with a quote that does not close it',
      'Close the quote, and write each quote inside the value as two.',
    );
  }
}

/**
 * Finds the fields of one record after another, without copying them. It takes RFC 4180 with any line ends, spaces
 * around a quoted field, and stray quotes, which stay in the value.
 */
export class CsvScanner {
  /** The current record: its first line, its number of fields, and where each lies, inside its quotes if it has any. */
  line = 0;
  width = 0;
  readonly starts: number[] = [];
  readonly ends: number[] = [];
  readonly isQuoted: boolean[] = [];
  /** The first line in which text follows a closing quote. */
  strayQuoteLine: number | undefined;
  /** The first line with `\"` or `\\` inside quotes. Without one, the two kinds of quoting read a file alike. */
  escapeLine: number | undefined;
  /** Inside quotes there was what a writer of backslash escapes never leaves: a doubled quote or a lone backslash. */
  hasUnescaped = false;
  nextLine = 1;

  readonly #delimiter: Buffer;
  readonly #quoting: Quoting;
  #breaksInRecord = 0;

  constructor(delimiter: string, quoting: Quoting) {
    this.#delimiter = Buffer.from(delimiter);
    this.#quoting = quoting;
  }

  /** Calls `onRecord` for each whole record until it returns false, and gives the number of bytes used. */
  scan(bytes: Buffer, isLast: boolean, onRecord: () => unknown): number {
    let used = 0;
    while (used < bytes.length) {
      const end = this.#record(bytes, used, isLast);
      if (end === INCOMPLETE) break;
      used = end;
      this.line = this.nextLine;
      this.nextLine += this.#breaksInRecord + 1;
      if (onRecord() === false) break;
    }
    return used;
  }

  texts(bytes: Buffer): string[] {
    return Array.from({ length: this.width }, (_, field) => {
      const text = bytes.toString('utf8', this.starts[field], this.ends[field]);
      if (!this.isQuoted[field]) return text;
      return this.#quoting === 'backslash' ? text.replace(/\\(["\\])/g, '$1') : text.replaceAll('""', '"');
    });
  }

  #record(bytes: Buffer, start: number, isLast: boolean): number {
    this.width = 0;
    this.#breaksInRecord = 0;
    for (let at = start; ; at += this.#delimiter.length) {
      at = this.#field(bytes, at, isLast);
      // The byte after a carriage return may be a line feed.
      if (at === INCOMPLETE || (!isLast && at + 1 >= bytes.length)) return INCOMPLETE;
      if (at === bytes.length) return at;
      if (bytes[at] === LINE_FEED) return at + 1;
      if (bytes[at] !== CARRIAGE_RETURN) continue;
      // Python's csv module ends lines with \r\r\n when its file was opened as text on Windows.
      if (bytes[at + 1] === CARRIAGE_RETURN && !isLast && at + 2 >= bytes.length) return INCOMPLETE;
      if (bytes[at + 1] === CARRIAGE_RETURN && bytes[at + 2] === LINE_FEED) return at + 3;
      return at + (bytes[at + 1] === LINE_FEED ? 2 : 1);
    }
  }

  #field(bytes: Buffer, start: number, isLast: boolean): number {
    const opening = this.#afterSpaces(bytes, start);
    if (this.#quoting !== 'none' && opening < bytes.length && bytes[opening] === QUOTE) {
      const line = this.nextLine + this.#breaksInRecord;
      const closing = this.#closingQuote(bytes, opening + 1);
      if (closing === INCOMPLETE && isLast) throw new OpenQuoteError(line);
      if (closing === INCOMPLETE) return INCOMPLETE;
      const next = this.#afterSpaces(bytes, closing + 1);
      if (!isLast && next + this.#delimiter.length > bytes.length) return INCOMPLETE;
      if (this.#fieldEnd(bytes, next) === next) {
        this.#add(opening + 1, closing, true);
        return next;
      }
      if (this.#fieldEnd(bytes, opening) < closing) throw new OpenQuoteError(line);
      this.strayQuoteLine ??= line;
    }
    const end = this.#fieldEnd(bytes, start);
    this.#add(start, end, false);
    return end;
  }

  #add(start: number, end: number, isQuoted: boolean): void {
    this.starts[this.width] = start;
    this.ends[this.width] = end;
    this.isQuoted[this.width++] = isQuoted;
  }

  #afterSpaces(bytes: Buffer, from: number): number {
    let at = from;
    while (at < bytes.length && bytes[at] === SPACE && this.#delimiter[0] !== SPACE) at++;
    return at;
  }

  #closingQuote(bytes: Buffer, from: number): number {
    for (let at = from; at < bytes.length; at++) {
      const byte = bytes[at];
      if (byte === QUOTE) {
        if (this.#quoting === 'backslash' || bytes[at + 1] !== QUOTE) return at;
        // After a backslash, the two may be an escaped quote and the closing one.
        if (bytes[at++ - 1] !== BACKSLASH) this.hasUnescaped = true;
      } else if (byte === BACKSLASH) {
        if (isEscape(bytes, at)) {
          this.escapeLine ??= this.nextLine + this.#breaksInRecord;
          if (this.#quoting === 'backslash' || bytes[at + 1] === BACKSLASH) at++;
        } else if (at + 1 < bytes.length) this.hasUnescaped = true;
      } else if (byte === LINE_FEED || (byte === CARRIAGE_RETURN && bytes[at + 1] !== LINE_FEED))
        this.#breaksInRecord++;
    }
    return INCOMPLETE;
  }

  #fieldEnd(bytes: Buffer, from: number): number {
    const delimiter = this.#delimiter;
    const first = delimiter[0];
    for (let at = from; at < bytes.length; at++) {
      const byte = bytes[at];
      if (byte === LINE_FEED || byte === CARRIAGE_RETURN) return at;
      if (byte === first && (delimiter.length === 1 || delimiter.equals(bytes.subarray(at, at + delimiter.length))))
        return at;
    }
    return bytes.length;
  }
}
