import { type Data, DataType, makeData } from 'apache-arrow';
import { sum } from '../common/collections.js';

/** Rows `[from, to)` of an array that has no offset of its own. */
export interface Span {
  data: Data;
  from: number;
  to: number;
}

const SHORT_SPAN = 24;

const bitAt = (bits: Uint8Array, index: number): number => (bits[index >> 3] >> (index & 7)) & 1;

function gatherBits(
  spans: readonly Span[],
  length: number,
  bitsOf: (data: Data) => Uint8Array | undefined,
): Uint8Array {
  const gathered = new Uint8Array((length + 7) >> 3);
  let at = 0;
  for (const { data, from, to } of spans) {
    const bits = bitsOf(data);
    let index = from;
    for (; index + 8 <= to; index += 8, at += 8) {
      const byte = !bits
        ? 0xff
        : index & 7
          ? ((bits[index >> 3] | (bits[(index >> 3) + 1] << 8)) >> (index & 7)) & 0xff
          : bits[index >> 3];
      gathered[at >> 3] |= byte << (at & 7);
      if (at & 7) gathered[(at >> 3) + 1] = byte >> (8 - (at & 7));
    }
    for (; index < to; index++, at++) gathered[at >> 3] |= (bits ? bitAt(bits, index) : 1) << (at & 7);
  }
  return gathered;
}

/** The offsets of the gathered rows, and the spans of the items that those rows point to. */
function gatherOffsets(spans: readonly Span[], length: number): { valueOffsets: Int32Array; items: Span[] } {
  const valueOffsets = new Int32Array(length + 1);
  let at = 0;
  const items = spans.map(({ data, from, to }) => {
    const offsets = data.valueOffsets as Int32Array;
    const shift = valueOffsets[at] - offsets[from];
    for (let index = from + 1; index <= to; index++) valueOffsets[++at] = offsets[index] + shift;
    return { data, from: offsets[from], to: offsets[to] };
  });
  return { valueOffsets, items };
}

function gatherValues(
  type: DataType,
  spans: readonly Span[],
  length: number,
  stride: number,
  shares: boolean,
): Uint8Array {
  if (shares) return spans[0].data.values.subarray(spans[0].from * stride, spans[0].to * stride);
  const values: Uint8Array = new type.ArrayType(length * stride);
  let at = 0;
  for (const { data, from, to } of spans) {
    const source = data.values;
    const [start, end] = [from * stride, to * stride];
    // After a sort most spans are one row, for which a view costs more than the copy.
    if (end - start > SHORT_SPAN) values.set(source.subarray(start, end), at);
    else for (let index = start; index < end; index++) values[at + index - start] = source[index];
    at += end - start;
  }
  return values;
}

/**
 * Copies spans of the physical arrays that the Parquet decoder gives into one new array. Slicing, joining and reordering
 * all go through here, because apache-arrow writes its own slices of nested arrays wrongly.
 */
export const gather = (type: DataType, spans: readonly Span[]): Data => assemble(type, spans, false);

/** `gather` for one span, whose values are not copied. It keeps all of `data` in memory. */
export const sliceOf = (data: Data, from: number, to: number): Data => assemble(data.type, [{ data, from, to }], true);

/** A view of the rows, or a copy if a view would keep much more in memory. */
export const takeRows = (data: Data, from: number, to: number): Data =>
  assemble(data.type, [{ data, from, to }], 2 * (to - from) > data.length);

function assemble(type: DataType, spans: readonly Span[], shares: boolean): Data {
  const [first] = spans;
  if (spans.length === 1 && first.from === 0 && first.to === first.data.length) return first.data;
  const length = sum(spans, (span) => span.to - span.from);
  const validity = spans.some(({ data }) => data.nullCount > 0)
    ? { nullBitmap: gatherBits(spans, length, (data) => (data.nullCount > 0 ? data.nullBitmap : undefined)) }
    : { nullCount: 0 };
  const base = { length, ...validity };
  const ofChild = (parts: readonly Span[]): Data =>
    assemble(
      type.children[0].type,
      parts.map((span) => ({ ...span, data: span.data.children[0] })),
      shares,
    );

  if (DataType.isStruct(type)) return makeData({ ...base, type, children: [ofChild(spans)] });
  if (DataType.isBool(type)) return makeData({ ...base, type, data: gatherBits(spans, length, (data) => data.values) });
  if (DataType.isList(type)) {
    const { valueOffsets, items } = gatherOffsets(spans, length);
    return makeData({ ...base, type, valueOffsets, child: ofChild(items) });
  }
  if (DataType.isBinary(type)) {
    const { valueOffsets, items } = gatherOffsets(spans, length);
    return makeData({ ...base, type, valueOffsets, data: gatherValues(type, items, valueOffsets[length], 1, shares) });
  }
  const stride = DataType.isFixedSizeBinary(type) ? type.byteWidth : 1;
  const fixedWidth = { ...base, type, data: gatherValues(type, spans, length, stride, shares) };
  return makeData(fixedWidth);
}
