import { type BucketlineError, failure, messageOf } from '../../common/errors.js';
import { formatBytes } from '../../common/format.js';
import { type JsonObject, parseJson } from '../../common/json.js';
import { clip } from '../../common/text.js';
import { MAX_NESTING, MAX_VALUE_BYTES } from '../../table/limits.js';
import {
  BACKSLASH,
  CARRIAGE_RETURN,
  countLineFeeds,
  LINE_FEED,
  QUOTE,
  readChunks,
  scanChunks,
} from '../input/bytes.js';
import type { TextFile } from '../input/input-file.js';

export interface JsonRecord {
  line: number;
  text: string;
  /** How many keys the text has at any depth, repeated ones included. */
  keys: number;
}

const [OPEN_OBJECT, CLOSE_OBJECT, OPEN_ARRAY, CLOSE_ARRAY, COMMA, COLON, SPACE, TAB] = Buffer.from('{}[],: \t');
/** RFC 7464 puts it before each record. */
const RECORD_SEPARATOR = 0x1e;
const INCOMPLETE = -1;
const FIX_IT = 'Fix or remove that record.';

const badRecord = (file: TextFile, line: number, problem: string, remedy = FIX_IT): BucketlineError =>
  failure(`${file.name}, line ${line}: ${problem}.`, remedy);

/** Cuts out the objects of a file, whether they stand in lines, run together or make up an array. */
class Splitter {
  readonly records: JsonRecord[] = [];
  readonly #file: TextFile;
  #line = 1;
  /** The last thing seen in the array that holds the records, while in one. */
  #inArray: 'start' | 'record' | 'comma' | undefined;

  constructor(file: TextFile) {
    this.#file = file;
  }

  scan(bytes: Buffer, isLast: boolean): number {
    let at = 0;
    while (at < bytes.length) {
      const next = this.#step(bytes, at, isLast);
      if (next === INCOMPLETE) return at;
      at = next;
    }
    if (isLast && this.#inArray)
      throw badRecord(this.#file, this.#line, 'the file ends before its array does', 'Copy or download it again.');
    return at;
  }

  #step(bytes: Buffer, at: number, isLast: boolean): number {
    const byte = bytes[at];
    if (byte === OPEN_OBJECT) return this.#object(bytes, at, isLast);
    if (byte === LINE_FEED) this.#line++;
    else if (byte === OPEN_ARRAY && !this.#inArray) this.#inArray = 'start';
    else if (byte === CLOSE_ARRAY && this.#inArray) this.#inArray = undefined;
    else if (byte === COMMA && this.#inArray === 'record') this.#inArray = 'comma';
    else if (byte !== SPACE && byte !== TAB && byte !== CARRIAGE_RETURN && byte !== RECORD_SEPARATOR) {
      if (!isLast && at + 160 > bytes.length) return INCOMPLETE;
      const [found] = bytes.toString('utf8', at, at + 160).split(/[\r\n]/);
      // Files that were joined with cat keep their byte-order marks.
      if (found.startsWith('\ufeff')) return at + 3;
      const remedy = 'Each row must be an object, such as {"id": 1}.';
      throw badRecord(this.#file, this.#line, `found ${clip(found, 40)} in place of a JSON object`, remedy);
    }
    return at + 1;
  }

  #object(bytes: Buffer, start: number, isLast: boolean): number {
    const refuse = (problem: string, remedy?: string): BucketlineError =>
      badRecord(this.#file, this.#line, problem, remedy);
    const end = Math.min(bytes.length, start + MAX_VALUE_BYTES);
    let [depth, keys, breaks, previous] = [0, 0, 0, COMMA];
    for (let at = start; at < end; at++) {
      const byte = bytes[at];
      if (byte === QUOTE) {
        for (at++; at < end && bytes[at] !== QUOTE; at++) {
          if (bytes[at] === BACKSLASH) at++;
          else if (bytes[at] === LINE_FEED) throw badRecord(this.#file, this.#line + breaks, 'a string is not closed');
        }
      } else if (byte === COLON) keys++;
      else if (byte === LINE_FEED) breaks++;
      else if (byte === OPEN_OBJECT || byte === OPEN_ARRAY) {
        // This is the next record, so the rest of the file need not be read to see that this one never ends.
        if (previous !== COMMA && previous !== COLON && previous !== OPEN_ARRAY)
          throw refuse('the JSON object that begins here is malformed or not closed');
        if (++depth > MAX_NESTING + 1)
          throw refuse(
            `values are nested deeper than the limit of ${MAX_NESTING}`,
            'Flatten them, or store them as a string.',
          );
      } else if ((byte === CLOSE_OBJECT || byte === CLOSE_ARRAY) && --depth === 0) {
        this.records.push({ line: this.#line, text: bytes.toString('utf8', start, at + 1), keys });
        this.#line += breaks;
        this.#inArray &&= 'record';
        return at + 1;
      }
      if (byte > SPACE) previous = byte;
    }
    if (end < bytes.length) throw refuse(`the record is longer than the limit of ${formatBytes(MAX_VALUE_BYTES)}`);
    if (isLast)
      throw refuse('the file ends inside the JSON object that begins here', 'Copy the file again, or fix that record.');
    return INCOMPLETE;
  }
}

export async function* readRecords(file: TextFile, signal: AbortSignal | undefined): AsyncGenerator<JsonRecord[]> {
  const splitter = new Splitter(file);
  for await (const _ of scanChunks(readChunks(file, signal, file.start), (bytes, isLast) =>
    splitter.scan(bytes, isLast),
  ))
    yield splitter.records.splice(0);
}

export function parseRecord(file: TextFile, { line, text }: JsonRecord): JsonObject {
  try {
    return parseJson(text) as JsonObject;
  } catch (error) {
    const position = Number(/at position (\d+)/.exec(messageOf(error))?.[1] ?? 0);
    const reason = messageOf(error).replace(/( in JSON)? at position.*|, (\.\.\.)?".*/s, '');
    throw badRecord(file, line + countLineFeeds(text.slice(0, position)), `the JSON is malformed (${reason})`);
  }
}

/** Half a surrogate pair has no UTF-8 form, and would be written as U+FFFD. */
export function checkSurrogates(file: TextFile, { line, text }: JsonRecord): void {
  if (!/\\u[dD][89a-fA-F]/.test(text)) return;
  for (const { 1: half, index } of text.matchAll(/\\(?:ud[89ab]..\\ud[c-f]..|(ud[89a-f]..)|.)/gi)) {
    if (half)
      throw badRecord(
        file,
        line + countLineFeeds(text.slice(0, index)),
        `\\${half} is half of a surrogate pair, which is not text`,
        'Complete or remove that escape.',
      );
  }
}
