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

export type Prepared =
  { kind: 'kept' | 'skipped' } | { kind: 'failed'; error: string } | { kind: 'input'; input: unknown; key: string };

const isTexts = (input: unknown): boolean => Array.isArray(input) && input.every((each) => typeof each === 'string');

/** The prefix keeps the text `1` apart from the number. Keys are hashed as UTF-8, which has no half of a surrogate pair. */
function keyOf(input: unknown): string {
  if (typeof input === 'string' && input.isWellFormed()) return `s${input}`;
  return `j${isTexts(input) ? JSON.stringify(input) : strictCanonicalJson(input)}`;
}

export function prepareInput(plugin: Plugin, rows: RowRange, index: number, keyByRow: boolean): Prepared {
  try {
    const input = plugin.input(rows.row(index));
    if (input === null || input === undefined) return { kind: 'skipped' };
    if (rows.isReused?.(index)) return { kind: 'kept' };
    const content = keyOf(input);
    if (!keyByRow) return { kind: 'input', input, key: content };
    const row = rows.rowId ? `e${rows.rowId(index)}` : `r${rows.bucketId}:${rows.start + index}`;
    return { kind: 'input', input, key: row + content };
  } catch (error) {
    if (!(error instanceof OpaqueValueError)) return { kind: 'failed', error: messageOf(error) };
    throw new FatalError(`The input of ${plugin.name} holds ${error.message}, so it cannot be a cache key.`, {
      remedy: 'Return text, numbers, bytes, arrays or plain objects from `input`, and build the rest in `call`.',
    });
  }
}
