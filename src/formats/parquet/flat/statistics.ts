import { logicalTypeOf } from '../../../table/logical-type.js';
import { Physical, type SchemaNode } from '../../../table/schema.js';
import type { Statistics } from '../footer.js';
import type { Dense } from './values.js';

const MAX_BOUND = 64;

type Bounds = Omit<Statistics, 'nulls'>;

const exact = (min: Uint8Array, max: Uint8Array): Bounds => ({ min, max, minIsExact: true, maxIsExact: true });

/** NaN is left out, and a zero stands for both of its signs. */
function floatBounds(values: Float32Array | Float64Array): Bounds {
  let [min, max] = [Number.POSITIVE_INFINITY, Number.NEGATIVE_INFINITY];
  for (let index = 0; index < values.length; index++) {
    if (values[index] < min) min = values[index];
    if (values[index] > max) max = values[index];
  }
  const bytesOf = (value: number): Uint8Array =>
    new Uint8Array((values instanceof Float32Array ? Float32Array : Float64Array).of(value).buffer);
  return min > max ? {} : exact(bytesOf(min || -0), bytesOf(max || 0));
}

function wholeBounds(words: Int32Array, width: number, isSigned: boolean): Bounds {
  const [top, flip] = [width - 1, isSigned ? 0 : 1 << 31];
  let [min, max] = [0, 0];
  for (let at = width; at < words.length; at += width) {
    const high = words[at + top] ^ flip;
    const low = words[at] >>> 0;
    const least = words[min + top] ^ flip;
    const most = words[max + top] ^ flip;
    if (high < least || (high === least && low < words[min] >>> 0)) min = at;
    else if (high > most || (high === most && low > words[max] >>> 0)) max = at;
  }
  const bytesAt = (at: number): Uint8Array => new Uint8Array(words.slice(at, at + width).buffer);
  return exact(bytesAt(min), bytesAt(max));
}

function byteBounds({ bytes, starts, ends, count }: Extract<Dense, { bytes: unknown }>): Bounds {
  function compare(a: number, b: number): number {
    let left = starts[a];
    let right = starts[b];
    for (; left < ends[a] && right < ends[b]; left++, right++) {
      if (bytes[left] !== bytes[right]) return bytes[left] - bytes[right];
      // Past this, a call is faster than the loop.
      if (left - starts[a] > MAX_BOUND)
        return Buffer.compare(bytes.subarray(left, ends[a]), bytes.subarray(right, ends[b]));
    }
    return ends[a] - left - (ends[b] - right);
  }
  let [least, most] = [0, 0];
  for (let index = 1; index < count; index++) {
    // Most values are told from both by their first byte.
    const first = ends[index] > starts[index] ? bytes[starts[index]] : -1;
    if (first > bytes[starts[least]] && first < bytes[starts[most]] && ends[most] > starts[most]) continue;
    if (compare(index, least) < 0) least = index;
    else if (compare(index, most) > 0) most = index;
  }
  const cut = (index: number): [Uint8Array, boolean] => {
    let end = Math.min(ends[index], starts[index] + MAX_BOUND);
    // Not inside a character.
    while (end < ends[index] && end > starts[index] && bytes[end] >> 6 === 2) end--;
    return [new Uint8Array(bytes.subarray(starts[index], end)), end === ends[index]];
  };
  const [[min, minIsExact], [max, maxIsExact]] = [cut(least), cut(most)];
  if (maxIsExact) return { min, max, minIsExact, maxIsExact };
  const raised = max.findLastIndex((byte) => byte < 0x7f || (byte >= 0x80 && byte < 0xbf));
  return raised < 0
    ? {}
    : { min, minIsExact, max: Uint8Array.of(...max.subarray(0, raised), max[raised] + 1), maxIsExact };
}

/** The least and the greatest value, in the order of the physical type. */
export function statisticsOf(leaf: SchemaNode, dense: Dense): Bounds {
  if (dense.count === 0) return {};
  if ('bytes' in dense) return byteBounds(dense);
  const { words, width, count } = dense;
  if (leaf.physical === Physical.boolean)
    return exact(Uint8Array.of(Number(!words.includes(0))), Uint8Array.of(Number(words.includes(1))));
  if (leaf.physical === Physical.float) return floatBounds(new Float32Array(words.buffer, words.byteOffset, count));
  if (leaf.physical === Physical.double) return floatBounds(new Float64Array(words.buffer, words.byteOffset, count));
  const logical = logicalTypeOf(leaf);
  return wholeBounds(words, width, logical.kind !== 'integer' || logical.signed);
}
