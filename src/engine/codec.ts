import { deserialize, serialize } from 'node:v8';
import type { Hit } from '../cache/answer-store.js';
import { isOpaque, OpaqueValueError } from '../common/canonical-json.js';
import { messageOf } from '../common/errors.js';
import { bytesAsText } from '../common/text.js';
import { FatalError, InputError } from './call-errors.js';
import type { Plugin } from './plugin.js';

type Codec = NonNullable<Plugin['codec']>;

/** The first byte of V8's format. No UTF-8 text has it. */
const V8_HEADER = 0xff;

const isKeptByV8 = (value: object): boolean =>
  ArrayBuffer.isView(value) || [Date, RegExp, ArrayBuffer, Error].some((type) => value instanceof type);

/** The answer as data alone: an object of a class becomes its `toJSON()`, or else its properties. */
function toData(value: unknown, found: { needsV8: boolean }): unknown {
  const inner = (each: unknown): unknown => toData(each, found);
  if (typeof value === 'function' || typeof value === 'symbol') throw new OpaqueValueError(value);
  if (typeof value === 'number') found.needsV8 ||= !Number.isFinite(value) || Object.is(value, -0);
  if (typeof value === 'bigint') found.needsV8 = true;
  if (typeof value !== 'object' || value === null) return value ?? null;
  if (Array.isArray(value)) return Array.from(value, inner);
  if (value instanceof Map || value instanceof Set || isKeptByV8(value)) {
    found.needsV8 = true;
    if (value instanceof Map) return new Map(inner([...value]) as Array<[unknown, unknown]>);
    return value instanceof Set ? new Set(Array.from(value, inner)) : value;
  }
  if ('toJSON' in value && typeof value.toJSON === 'function') return inner(value.toJSON());
  if (isOpaque(value)) throw new OpaqueValueError(value);
  const fields = Object.entries(value).filter(([, each]) => each !== undefined && typeof each !== 'function');
  return Object.fromEntries(fields.map(([name, each]) => [name, inner(each)]));
}

/** JSON where that loses nothing, and otherwise V8's format, which later versions of Node read. */
const defaultCodec: Codec = {
  encode(answer) {
    const found = { needsV8: false };
    const data = toData(answer, found);
    return found.needsV8 ? serialize(data) : Buffer.from(JSON.stringify(data));
  },
  // A copy, since typed arrays would share the stored bytes.
  decode: (bytes) => (bytes[0] === V8_HEADER ? deserialize(Buffer.from(bytes)) : JSON.parse(bytesAsText(bytes))),
};

export const codecOf = (plugin: Plugin): Codec => plugin.codec ?? defaultCodec;

/** An answer that cannot be stored is no reason to send its batch again. */
export function encodeAnswer(plugin: Plugin, answer: unknown): Uint8Array | Error {
  try {
    return answer instanceof Error ? answer : codecOf(plugin).encode(answer);
  } catch (error) {
    if (error instanceof FatalError) return error;
    if (!(error instanceof OpaqueValueError)) return new InputError(`The answer cannot be stored: ${messageOf(error)}`);
    return new FatalError(`An answer of ${plugin.name} holds ${error.message}, so it cannot be stored.`, {
      remedy: 'Await each answer and return plain data, or give the plugin a codec.',
    });
  }
}

export type ValuesCheck = (values: readonly unknown[]) => readonly unknown[];

const [PLAIN_CELLS, VECTOR_CELL] = [0, 1];
/** Four bytes, so that vectors which lie one after another stay aligned. */
const TRAILER_BYTES = 4;

/** A row's new cells as bytes, for as long as one run takes. */
export function encodeCells(values: readonly unknown[], isTruncated: boolean): Uint8Array {
  const [vector] = values;
  const isVector = values.length === 1 && vector instanceof Float32Array;
  const body = isVector
    ? new Uint8Array(vector.buffer, vector.byteOffset, vector.byteLength)
    : defaultCodec.encode(values);
  const bytes = Buffer.allocUnsafe(body.length + TRAILER_BYTES);
  bytes.set(body);
  bytes[body.length] = isVector ? VECTOR_CELL : PLAIN_CELLS;
  bytes[body.length + 1] = Number(isTruncated);
  return bytes;
}

export interface Decoded {
  /** One for each new column. */
  values: readonly unknown[];
  isTruncated: boolean;
}

export function decodeCells(stored: Uint8Array): Decoded {
  const end = stored.length - TRAILER_BYTES;
  const isTruncated = stored[end + 1] === 1;
  if (stored[end] === PLAIN_CELLS)
    return { values: defaultCodec.decode(stored.subarray(0, end)) as unknown[], isTruncated };
  const bytes = stored.byteOffset % 4 === 0 ? stored : new Uint8Array(stored);
  return { values: [new Float32Array(bytes.buffer, bytes.byteOffset, end / 4)], isTruncated };
}

/** A throw fails the row, or if it is fatal stops the run. */
export function decodeAnswer(plugin: Plugin, bytes: Uint8Array, check: ValuesCheck): Decoded {
  const answer = codecOf(plugin).decode(bytes);
  const values = check(plugin.values ? plugin.values(answer) : [answer]);
  return { values, isTruncated: plugin.isTruncated?.(answer) ?? false };
}

/** Why an answer would fail its row, if it would. Without a check the columns' types are not known yet. */
export function findMismatch(
  plugin: Plugin,
  { answer, isCells }: Omit<Hit, 'answeredAt'>,
  check: ValuesCheck | undefined,
): string | undefined {
  try {
    if (check && !isCells) decodeAnswer(plugin, answer, check);
    return undefined;
  } catch (error) {
    if (error instanceof FatalError) throw error;
    return messageOf(error);
  }
}
