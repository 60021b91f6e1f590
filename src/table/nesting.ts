// The parts of a leaf's array that lie above its values: null bitmaps, and a struct or a list for each level.

import { type Data, Field, List, makeData, Struct } from 'apache-arrow';

export type Validity = { length: number; nullBitmap?: Uint8Array; nullCount?: number };

export const isSet = (bits: Uint8Array, at: number): boolean => ((bits[at >> 3] >> (at & 7)) & 1) === 1;

export function bitmapOf(length: number, isOn: (index: number) => boolean): Uint8Array {
  const bits = new Uint8Array((length + 7) >> 3);
  for (let index = 0; index < length; index++) if (isOn(index)) bits[index >> 3] |= 1 << (index & 7);
  return bits;
}

export function validityOf(values: readonly unknown[]): Validity {
  const { length } = values;
  if (!values.includes(null)) return { length, nullCount: 0 };
  return { length, nullBitmap: bitmapOf(length, (index) => values[index] !== null) };
}

export const inStruct = (child: Data, isOptional: boolean, validity: Validity): Data =>
  makeData({ type: new Struct([new Field('', child.type, isOptional)]), ...validity, children: [child] });

export function inList(child: Data, valueOffsets: Int32Array): Data {
  const type = new List(new Field('', child.type, false));
  return makeData({ type, length: valueOffsets.length - 1, nullCount: 0, valueOffsets, child });
}

/** One level down in each of some leaves. */
export const inner = (arrays: readonly Data[]): Data[] => arrays.map((data) => data.children[0]);

export const innermost = (data: Data): Data => (data.children.length > 0 ? innermost(data.children[0]) : data);
