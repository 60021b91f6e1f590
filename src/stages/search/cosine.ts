import { readFileSync } from 'node:fs';

type Vector = ArrayLike<number>;

/** Built from assembly/cosine.ts. */
const module = new WebAssembly.Module(readFileSync(new URL('../../vendor/cosine.wasm', import.meta.url)));
const PAGE_BYTES = 2 ** 16;
const FLOAT32_EPSILON = 2 ** -23;

function cosine(vector: Vector, unit: Float64Array): number {
  let dot = 0;
  let square = 0;
  for (let at = 0; at < unit.length; at++) {
    dot += vector[at] * unit[at];
    square += vector[at] * vector[at];
  }
  return dot / Math.sqrt(square);
}

/**
 * Gives the cosine similarity of a vector and the query, or -Infinity if that is surely below `least`. An estimate in 32
 * bits rules out nearly all vectors, at several times the speed.
 */
export function compareWith(query: Float32Array): (vector: Vector, least: number) => number {
  const norm = Math.sqrt(query.reduce((sum, value) => sum + value * value, 0));
  const unit = Float64Array.from(query, (value) => value / norm);
  const padded = 8 * Math.ceil(query.length / 8);
  const { memory, estimate } = new WebAssembly.Instance(module).exports as {
    memory: WebAssembly.Memory;
    estimate(bytes: number): number;
  };
  memory.grow(Math.ceil((8 * padded) / PAGE_BYTES));
  const floats = new Float32Array(memory.buffer);
  floats.set(unit);
  // More than all roundings together can come to.
  const margin = (padded + 8) * FLOAT32_EPSILON;
  return (vector, least) => {
    floats.set(vector, padded);
    return estimate(4 * padded) + margin < least ? -Infinity : cosine(vector, unit);
  };
}
