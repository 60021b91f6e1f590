import { CARRIAGE_RETURN, LINE_FEED, QUOTE } from '../bytes.js';

const SPACE = 0x20;
const INCOMPLETE = -1;

/** A quote that opens a field and never properly closes it. */
export class OpenQuoteError extends Error {
  readonly line: number;

  constructor(line: number) {
    super(`Open quote in line ${line}.`);
    this.line = line;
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
  nextLine = 1;

  readonly #delimiter: Buffer;
  readonly #hasQuoting: boolean;
  #breaksInRecord = 0;

  constructor(delimiter: string, hasQuoting = true) {
    this.#delimiter = Buffer.from(delimiter);
    this.#hasQuoting = hasQuoting;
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
      return this.isQuoted[field] ? text.replaceAll('""', '"') : text;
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
    if (this.#hasQuoting && opening < bytes.length && bytes[opening] === QUOTE) {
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
      if (byte === QUOTE && bytes[++at] !== QUOTE) return at - 1;
      if (byte === LINE_FEED || (byte === CARRIAGE_RETURN && bytes[at + 1] !== LINE_FEED)) this.#breaksInRecord++;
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
