import { deserialize, serialize } from 'node:v8';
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

/** A stored answer, and its value for each new column. A throw fails the row, or if it is fatal stops the run. */
export function decodeAnswer(
  plugin: Plugin,
  bytes: Uint8Array,
  check: ValuesCheck,
): { answer: unknown; values: readonly unknown[] } {
  const answer = codecOf(plugin).decode(bytes);
  return { answer, values: check(plugin.values ? plugin.values(answer) : [answer]) };
}

/** Why an answer would fail its row, if it would. Without a check the columns' types are not known yet. */
export function findMismatch(plugin: Plugin, bytes: Uint8Array, check: ValuesCheck | undefined): string | undefined {
  try {
    if (check) decodeAnswer(plugin, bytes, check);
    return undefined;
  } catch (error) {
    if (error instanceof FatalError) throw error;
    return messageOf(error);
  }
}
