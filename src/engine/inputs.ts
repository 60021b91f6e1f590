import { OpaqueValueError, strictCanonicalJson } from '../common/canonical-json.js';
import { messageOf } from '../common/errors.js';
import { FatalError } from './call-errors.js';

import type { Plugin, Row } from './plugin.js';

/** Consecutive rows of one bucket: the unit in which work is handed to the engine. */
export interface RowRange {
  bucket: string;
  /** Changes when the bucket's content does. */
  bucketId: string;
  /** The position in the bucket of the first row. */
  start: number;
  length: number;
  row(index: number): Row;
  /** Set under `--every-row`: what tells a row from all others, wherever it stands. */
  rowId?(index: number): string;
  /** Set when an earlier run's results are at hand: true for a row that keeps its own, false for one that failed. */
  isReused?(index: number): boolean;
}

export type Prepared = { index: number } & (
  | { kind: 'kept' | 'skipped' }
  | { kind: 'failed'; error: string }
  | { kind: 'input'; input: unknown; key: string }
);

/** Rows that are prepared in one go. Requests wait for the event loop meanwhile. */
const ROWS_AT_ONCE = 1024;
/** An input that is awaited may take a download. */
const AWAITED_AT_ONCE = 64;

const isTexts = (input: unknown): boolean => Array.isArray(input) && input.every((each) => typeof each === 'string');

/** The prefix keeps the text `1` apart from the number. Keys are hashed as UTF-8, which has no half of a surrogate pair. */
function keyOf(input: unknown): string {
  if (typeof input === 'string' && input.isWellFormed()) return `s${input}`;
  return `j${isTexts(input) ? JSON.stringify(input) : strictCanonicalJson(input)}`;
}

function toFailure(plugin: Plugin, index: number, error: unknown): Prepared {
  if (!(error instanceof OpaqueValueError)) return { kind: 'failed', index, error: messageOf(error) };
  throw new FatalError(`The input of ${plugin.name} holds ${error.message}, so it cannot be a cache key.`, {
    remedy: 'Return text, numbers, bytes, arrays or plain objects from `input`, and build the rest in `call`.',
  });
}

/** The inputs and cache keys of the rows that pass a test, in order and some at a time. */
export async function* prepareInputs(
  plugin: Plugin,
  rows: RowRange,
  keyByRow: boolean,
  isWanted?: (index: number) => boolean,
): AsyncGenerator<Prepared[]> {
  function withKey(index: number, input: unknown): Prepared {
    if (input === null || input === undefined) return { kind: 'skipped', index };
    if (rows.isReused?.(index)) return { kind: 'kept', index };
    const content = keyOf(plugin.cacheKey ? plugin.cacheKey(input) : input);
    if (!keyByRow) return { kind: 'input', index, input, key: content };
    const row = rows.rowId ? `e${rows.rowId(index)}` : `r${rows.bucketId}:${rows.start + index}`;
    return { kind: 'input', index, input, key: row + content };
  }
  function prepare(index: number): Prepared | Promise<Prepared> {
    try {
      const input = plugin.input(rows.row(index));
      if (!(input instanceof Promise)) return withKey(index, input);
      return input.then((each) => withKey(index, each)).catch((error: unknown) => toFailure(plugin, index, error));
    } catch (error) {
      return toFailure(plugin, index, error);
    }
  }

  for (let index = 0; index < rows.length; ) {
    const prepared: Array<Prepared | Promise<Prepared>> = [];
    let awaited = 0;
    for (; index < rows.length && prepared.length < ROWS_AT_ONCE && awaited < AWAITED_AT_ONCE; index++) {
      if (isWanted && !isWanted(index)) continue;
      const each = prepare(index);
      if (each instanceof Promise) awaited++;
      prepared.push(each);
    }
    yield awaited > 0 ? await Promise.all(prepared) : (prepared as Prepared[]);
  }
}
