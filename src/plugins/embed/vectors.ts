import { InputError } from '../../engine/call-errors.js';
import type { Embedding } from './backend.js';
import type { VectorLength } from './vector-length.js';

function fromBase64(text: string): Float32Array | undefined {
  const bytes = Buffer.from(text, 'base64');
  // Node skips what is not base64, which would shift every float after it.
  if (bytes.length % 4 !== 0 || bytes.length !== Buffer.byteLength(text, 'base64')) return undefined;
  const aligned = bytes.byteOffset % 4 === 0 ? bytes : new Uint8Array(bytes);
  return new Float32Array(aligned.buffer, aligned.byteOffset, aligned.length / 4);
}

function decode(embedding: unknown): Float32Array | undefined {
  if (embedding instanceof Float32Array) return embedding;
  if (typeof embedding === 'string') return fromBase64(embedding);
  // Some servers ignore the request for base64.
  const isNumbers = Array.isArray(embedding) && embedding.every((value) => typeof value === 'number');
  return isNumbers ? new Float32Array(embedding) : undefined;
}

function isAllFinite(vector: Float32Array): boolean {
  const { length } = vector;
  let sum = 0;
  let index = 0;
  // Four at a time, so that each addition need not wait for the last.
  for (; index + 4 <= length; index += 4)
    sum += vector[index] + vector[index + 1] + (vector[index + 2] + vector[index + 3]);
  for (; index < length; index++) sum += vector[index];
  return Number.isFinite(sum);
}

/** A vector that has length 1 already keeps every bit, so scaling twice changes nothing. */
export function withUnitLength(vector: Float32Array): Float32Array {
  const length = Math.sqrt(vector.reduce((total, value) => total + value * value, 0));
  return length === 0 || Math.abs(length - 1) < 1e-4 ? vector : vector.map((value) => value / length);
}

/** Takes the vectors out of answers in OpenAI's shape. Count, index and length are checked, and nothing is guessed. */
export class VectorReader {
  readonly #length: VectorLength;

  constructor(length: VectorLength) {
    this.#length = length;
  }

  read(data: unknown, count: number): Array<Embedding | Error> {
    if (!Array.isArray(data)) throw new InputError('The answer holds no list of embeddings.');
    if (data.length !== count) throw new InputError(`The answer holds ${data.length} embeddings for ${count} texts.`);
    const items = data as Array<{ index?: unknown; embedding?: unknown } | null>;
    const isPositional = items.every((item) => item?.index === undefined);
    const embeddings = new Array<Embedding | Error>(count);
    for (const [position, item] of items.entries()) {
      // Servers that speak protobuf leave out an index of 0.
      const index = isPositional ? position : (item?.index ?? 0);
      if (typeof index !== 'number' || !Number.isInteger(index) || index < 0 || index >= count || embeddings[index])
        throw new InputError('The indexes in the answer do not match the texts.');
      embeddings[index] = this.#check(decode(item?.embedding));
    }
    return embeddings;
  }

  #check(vector: Float32Array | undefined): Embedding | Error {
    if (!vector?.length || !isAllFinite(vector))
      return new InputError('The embedding is not a list of finite numbers.');
    return this.#length.checkFresh(vector.length) ?? { vector };
  }
}
