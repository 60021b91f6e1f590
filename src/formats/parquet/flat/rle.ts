// Parquet's hybrid of repeated and bit-packed runs: https://parquet.apache.org/docs/file-format/data-pages/encodings/

const MIN_REPEAT = 32;
/** More bits than this do not fit the 32 that are shifted at once. */
const MAX_BIT_WIDTH = 24;

export function writeVarint(out: Uint8Array, start: number, value: number): number {
  let [at, rest] = [start, value];
  for (; rest >= 0x80; rest >>>= 7) out[at++] = (rest & 0x7f) | 0x80;
  out[at++] = rest;
  return at;
}

export const maxRunBytes = (count: number, width: number): number => Math.ceil(count / 8) * (width + 1) + 32;

function writePacked(
  out: Uint8Array,
  start: number,
  values: Int32Array,
  from: number,
  to: number,
  width: number,
): number {
  if (from === to) return start;
  const groups = Math.ceil((to - from) / 8);
  let at = writeVarint(out, start, 2 * groups + 1);
  for (let index = from, bits = 0, held = 0; index < from + 8 * groups; index++) {
    bits |= (index < to ? values[index] : 0) << held;
    for (held += width; held >= 8; held -= 8, bits >>>= 8) out[at++] = bits;
  }
  return at;
}

function writeRepeat(out: Uint8Array, start: number, value: number, count: number, width: number): number {
  let at = writeVarint(out, start, 2 * count);
  for (let shift = 0; shift < width; shift += 8) out[at++] = value >>> shift;
  return at;
}

/** Writes values `[from, to)` at `start`, and returns where they end. */
export function writeRuns(
  out: Uint8Array,
  start: number,
  values: Int32Array,
  from: number,
  to: number,
  width: number,
): number {
  let [at, packedFrom] = [start, from];
  // Packed values go in eights, so a repeat can begin only after a whole number of those.
  for (let index = from; index < to; ) {
    let end = index + 1;
    while (end < to && values[end] === values[index]) end++;
    if (end - index < MIN_REPEAT) index += 8;
    else {
      at = writeRepeat(out, writePacked(out, at, values, packedFrom, index, width), values[index], end - index, width);
      index = end;
      packedFrom = end;
    }
  }
  return writePacked(out, at, values, packedFrom, to, width);
}

/** Writes which of `rows` rows from `from`, a multiple of 8, have a value. Arrow's bitmap is a packed run as it is. */
export function writeLevels(out: Uint8Array, bitmap: Uint8Array, from: number, rows: number, present: number): number {
  let end: number;
  if (present === 0 || present === rows) end = writeRepeat(out, 4, Math.sign(present), rows, 1);
  else {
    const bytes = Math.ceil(rows / 8);
    end = writeVarint(out, 4, 2 * bytes + 1) + bytes;
    out.set(bitmap.subarray(from / 8, from / 8 + bytes), end - bytes);
    out[end - 1] &= 0xff >> (8 * bytes - rows);
  }
  new DataView(out.buffer, out.byteOffset).setUint32(0, end - 4, true);
  return end;
}

/** Fills `out`, or throws if the bytes end first. */
export function readRuns(bytes: Uint8Array, width: number, out: Int32Array | Uint8Array): void {
  if (!(width <= MAX_BIT_WIDTH)) throw new Error('its indexes are too wide');
  const mask = (1 << width) - 1;
  let at = 0;
  for (let filled = 0; filled < out.length; ) {
    let header = 0;
    for (let shift = 0; shift === 0 || bytes[at - 1] >= 0x80; shift += 7) header |= (bytes[at++] & 0x7f) << shift;
    const count = header & 1 ? 8 * (header >>> 1) : header >>> 1;
    const end = Math.min(out.length, filled + count);
    if (header & 1) {
      for (let bits = 0, held = 0; filled < end; held -= width, bits >>>= width) {
        for (; held < width; held += 8) bits |= bytes[at++] << held;
        out[filled++] = bits & mask;
      }
    } else {
      let value = 0;
      for (let shift = 0; shift < width; shift += 8) value |= bytes[at++] << shift;
      if (value > mask) throw new Error('a value is wider than stated');
      out.fill(value, filled, end);
      filled = end;
    }
    if (at > bytes.length) throw new Error('a page ends too soon');
  }
}

/** As `readRuns`, for levels that change seldom: each value in turn, and then how many times it is repeated. */
export function readRepeats(bytes: Uint8Array, width: number, count: number): number[] {
  const repeats: number[] = [];
  function add(value: number, times: number): void {
    if (repeats.length > 0 && repeats[repeats.length - 2] === value) repeats[repeats.length - 1] += times;
    else if (times > 0) repeats.push(value, times);
  }
  const mask = (1 << width) - 1;
  for (let [at, left] = [0, count]; left > 0; ) {
    let header = 0;
    for (let shift = 0; shift === 0 || bytes[at - 1] >= 0x80; shift += 7) header |= (bytes[at++] & 0x7f) << shift;
    const length = Math.min(left, header & 1 ? 8 * (header >>> 1) : header >>> 1);
    if (header & 1)
      for (let index = 0, bits = 0, held = 0; index < length; index++, held -= width, bits >>>= width) {
        for (; held < width; held += 8) bits |= bytes[at++] << held;
        add(bits & mask, 1);
      }
    else if (bytes[at] > mask) throw new Error('a value is wider than stated');
    else add(bytes[at++], length);
    if (at > bytes.length) throw new Error('a page ends too soon');
    left -= length;
  }
  return repeats;
}

/** Whether one-bit values are `count` repeats of `value`, as the levels of a page without nulls are. */
export function isOneRun(bytes: Uint8Array, count: number, value: number): boolean {
  const run = new Uint8Array(8);
  const end = writeRepeat(run, 0, value, count, 1);
  return bytes.length >= end && run.subarray(0, end).every((byte, at) => byte === bytes[at]);
}
