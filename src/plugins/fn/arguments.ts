// How a column's values become those of a declared type. No value is changed: one that would be fails its row.

import { type Data, DataType, type Field, Float64, makeData } from 'apache-arrow';
import { periodsOf } from '../../table/arrow/annotate.js';
import { viewOf } from '../../table/arrow/view.js';
import type { Batch } from '../../table/batch.js';
import { batchFromValues } from '../../table/shred.js';
import { columnReader } from '../../table/values.js';
import { declaredField, type FieldType } from '../field-types.js';
import { columnOf } from './results/fields.js';
import type { Setup } from './thread/protocol.js';

type Cast = (value: unknown) => unknown;

const same: Cast = (value) => value;
const orNull = (cast: Cast): Cast => (cast === same ? same : (value) => (value === null ? null : cast(value)));

function exactly(type: string, convert: (value: number | bigint) => number | bigint): Cast {
  return (value) => {
    const converted = convert(value as number | bigint);
    // biome-ignore lint/suspicious/noDoubleEquals: it compares a bigint with a number exactly
    if (converted == value) return converted;
    throw new Error(`The argument ${value} does not fit the type ${type}.`);
  };
}

function wholeNumberCast(kind: FieldType['kind']): Cast | undefined {
  if (kind === 'int64') return exactly(kind, (value) => BigInt.asIntN(64, BigInt(value)));
  if (kind === 'int32') return exactly(kind, (value) => Number(value) | 0);
  if (kind === 'float32') return exactly(kind, (value) => Math.fround(Number(value)));
  return kind === 'float64' ? exactly(kind, Number) : undefined;
}

/** Undefined if the column's values are of another kind. */
export function castOf(from: DataType, to: FieldType): Cast | undefined {
  const only = (fits: boolean): Cast | undefined => (fits ? same : undefined);
  if (DataType.isNull(from)) return same;
  if (DataType.isInt(from)) return from.isSigned && `int${from.bitWidth}` === to.kind ? same : wholeNumberCast(to.kind);
  if (DataType.isFloat(from)) return only(to.kind === 'float64' || (to.kind === 'float32' && from.precision < 2));
  if (DataType.isBool(from)) return only(to.kind === 'bool');
  if (DataType.isUtf8(from)) return only(['string', 'json', 'enum'].includes(to.kind));
  if (DataType.isList(from) && to.kind === 'list') {
    const item = castOf(from.valueType, to.item);
    return item && item !== same ? (value) => (value as unknown[]).map(orNull(item)) : item;
  }
  if (DataType.isStruct(from) && to.kind === 'struct') {
    const casts = to.fields.map(({ name, type }) => {
      const child = from.children.find((each) => each.name === name);
      return child && castOf(child.type, type);
    });
    if (!casts.every((cast) => cast !== undefined)) return undefined;
    const isSame = from.children.every(({ name }, index) => name === to.fields[index]?.name && casts[index] === same);
    const fieldOf = (record: Record<string, unknown>, name: string, index: number) => [
      name,
      orNull(casts[index])(record[name]),
    ];
    return isSame
      ? same
      : (value) =>
          Object.fromEntries(
            to.fields.map(({ name }, index) => fieldOf(value as Record<string, unknown>, name, index)),
          );
  }
  // These reach a function as text.
  const isText =
    DataType.isDate(from) ||
    DataType.isTimestamp(from) ||
    DataType.isDecimal(from) ||
    DataType.isTime(from) ||
    DataType.isDuration(from);
  return only(
    (to.kind === 'string' && isText) ||
      (to.kind === 'date' && DataType.isDate(from)) ||
      (to.kind === 'timestamp' && DataType.isTimestamp(from)),
  );
}

export function valueCast(from: Field, to: FieldType | undefined): Cast {
  const cast = (to && castOf(from.type, to)) ?? same;
  // A period is read as text, and can be declared only as the number that Arrow holds.
  const periods = to && periodsOf(from);
  return orNull(periods ? (value) => cast(BigInt(periods.ordinal(value as string))) : cast);
}

function asDoubles({ values, length, nullCount, nullBitmap }: Data): Data | undefined {
  const data = new Float64Array(length);
  for (let row = 0; row < length; row++) {
    data[row] = Number(values[row]);
    if (typeof values[row] === 'bigint' && !Number.isSafeInteger(data[row])) return undefined;
  }
  return makeData({ type: new Float64(), length, nullCount, nullBitmap, data });
}

export function arrayCast(position: number, from: Field, to: FieldType | undefined): (batch: Batch) => Data {
  const view = (batch: Batch): Data => viewOf(batch.columns[position].node, from.type, batch.leaves[position]);
  const wanted = to && declaredField(from.name, to);
  if (!wanted || String(wanted.type) === String(from.type) || to.kind === 'timestamp') return view;
  const [cast, column] = [valueCast(from, to), columnOf(wanted)];
  const isNumbers = DataType.isInt(from.type) || String(from.type) === 'Float32';
  return (batch) => {
    const quick = to.kind === 'float64' && isNumbers ? asDoubles(view(batch)) : undefined;
    if (quick) return quick;
    const read = columnReader(batch, position);
    const cells = Array.from({ length: batch.rows }, (_, row) => cast(read(row)));
    return viewOf(column.node, wanted.type, batchFromValues([column], [cells]).leaves[0]);
  };
}

/** Whether a row is skipped: a declared argument that takes no null has one, or with none declared all are null. */
function skipRule(
  args: ReadonlyArray<{ position: number; takesNull?: boolean }>,
): (isNull: (position: number) => boolean) => boolean {
  const strict = args.filter(({ takesNull }) => takesNull === false);
  if (args.some(({ takesNull }) => takesNull !== undefined))
    return (isNull) => strict.some(({ position }) => isNull(position));
  return (isNull) => args.length > 0 && args.every(({ position }) => isNull(position));
}

/** A vector carries its nulls, so a series function with no declared arguments gets them all. */
export const skipRuleOf = ({ args, isRecord, mode, signature }: Setup): ReturnType<typeof skipRule> =>
  skipRule(isRecord || (mode === 'series' && !signature.args) ? [] : args);

/** The rows of a batch that a rule skips, unless it plainly skips none. */
export function skippedRows(batch: Batch, rule: ReturnType<typeof skipRule>): ((row: number) => boolean) | undefined {
  const tops = batch.leaves.map(([first]) => first);
  if (!rule((position) => tops[position].nullCount > 0)) return undefined;
  return (row) => rule((position) => !tops[position].getValid(row));
}

/** The rows whose result is null whatever a series function gave. A typed array holds 0 for a null, and says none. */
export function seriesNulls(batch: Batch, setup: Setup, lacksNulls = false): ReturnType<typeof skippedRows> {
  const strict = setup.args.map(({ position, takesNull = false }) => ({ position, takesNull }));
  return skippedRows(batch, lacksNulls ? skipRule(strict) : skipRuleOf(setup));
}
