import { type Data, DataType, Field, makeVector, type Table, type Vector } from 'apache-arrow';
import { leavesOf } from '../../../table/arrow/leaves.js';
import {
  deserializeLeaves,
  fieldText,
  parseFieldText,
  type SerializedArray,
  serializeLeaves,
} from '../../../table/arrow/serialize.js';
import { nodeOf, UnsupportedTypeError } from '../../../table/arrow/types.js';
import { joinBatches } from '../../../table/batch.js';
import { columnOf } from './fields.js';
import { isRecord, isVector, restore, toPlainData } from './plain-data.js';

type Named<T> = Array<[name: string, column: T]>;
type Of<Typed> = { values: unknown[] } | Typed | { fields: Named<Of<Typed>>; rows: number };

/** Results for some rows, as the function gave them: plain values, an Arrow array, or a column for each field. */
export type RawResults = Of<{ field: Field; leaves: readonly Data[]; rows: number }>;
export type SerializedResults = Of<{ field: string; leaves: SerializedArray[]; rows: number }>;

export const lengthOf = (raw: RawResults): number => ('values' in raw ? raw.values.length : raw.rows);

export function fromArrays(field: Field, arrays: readonly Data[]): RawResults {
  try {
    const columns = [{ node: nodeOf(field) }];
    const batches = arrays.map((data) => ({ columns, leaves: [leavesOf(columns[0].node, data)], rows: data.length }));
    if (batches.length === 0) return { values: [] };
    const { leaves, rows } = joinBatches(batches);
    return { field: columnOf(field).arrowField as Field, leaves: leaves[0], rows };
  } catch (error) {
    throw error instanceof UnsupportedTypeError ? new Error(`The result has ${error.message}.`) : error;
  }
}

const isTable = (value: unknown): value is Table =>
  Array.isArray((value as Table)?.schema?.fields) && typeof (value as Table).getChildAt === 'function';

function fromFields(fields: Named<RawResults>): RawResults {
  const rows = fields.length > 0 ? lengthOf(fields[0][1]) : 0;
  const other = fields.find(([, column]) => lengthOf(column) !== rows);
  if (!other) return { fields, rows };
  throw new Error(`The result has ${rows} values for ${fields[0][0]} and ${lengthOf(other[1])} for ${other[0]}.`);
}

/**
 * What a function on whole columns gave. `like` has the input's columns: rows that were taken from an Arrow table
 * have their values in Arrow's form.
 */
export function toRawResults(result: unknown, like?: Field): RawResults {
  const likeOf = (name: string): Field | undefined => like?.type.children?.find((child: Field) => child.name === name);
  if (Array.isArray(result))
    return { values: Array.from(result, (each) => (like ? restore(toPlainData(each), like) : toPlainData(each))) };
  if (ArrayBuffer.isView(result)) return toRawResults(makeVector(result as Float64Array));
  if (isTable(result)) {
    const columnAt = (field: Field, index: number): RawResults =>
      fromArrays(field, (result.getChildAt(index) as Vector).data);
    return fromFields(result.schema.fields.map((field, index) => [field.name, columnAt(field, index)]));
  }
  if (isVector(result)) {
    if (DataType.isStruct(result.type) && result.nullCount === 0 && like)
      return fromFields(
        result.type.children.map(({ name }, index) => [name, toRawResults(result.getChildAt(index), likeOf(name))]),
      );
    // A vector has no metadata, which is what makes text JSON.
    const metadata = like && String(like.type) === String(result.type) ? like.metadata : undefined;
    return fromArrays(new Field('', result.type, true, metadata), result.data);
  }
  if (isRecord(result))
    return fromFields(Object.entries(result).map(([name, column]) => [name, toRawResults(column, likeOf(name))]));
  throw new Error(
    `The function gave ${result === null || result === undefined ? result : `a ${typeof result}`} where a column was due.`,
  );
}

export function serializeResults(raw: RawResults): SerializedResults {
  if ('values' in raw) return raw;
  if ('fields' in raw) return { ...raw, fields: raw.fields.map(([name, each]) => [name, serializeResults(each)]) };
  return { ...raw, field: fieldText(raw.field), leaves: serializeLeaves(raw.leaves) };
}

export function deserializeResults(packed: SerializedResults): RawResults {
  if ('values' in packed) return packed;
  if ('fields' in packed)
    return { ...packed, fields: packed.fields.map(([name, each]) => [name, deserializeResults(each)]) };
  const field = parseFieldText(packed.field);
  return { ...packed, field, leaves: deserializeLeaves(nodeOf(field), packed.leaves) };
}
