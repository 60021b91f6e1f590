import { type Data, util } from 'apache-arrow';
import type { Value } from '../common/value.js';
import { logicalTypeOf } from './logical-type.js';
import { isSet } from './nesting.js';
import { type Frequency, frequencyOf } from './periods.js';
import type { PhysicalValue } from './physical-values.js';
import { Physical, type SchemaNode } from './schema.js';

export const JULIAN_DAY_OF_1970 = 2_440_588n;
const DAYS_IN_400_YEARS = 146_097;

const pad = (value: number | bigint, digits: number): string => String(value).padStart(digits, '0');

function dateText(days: number): string {
  // The calendar repeats every 400 years, which brings any day into the range of Date.
  const cycles = Math.floor(days / DAYS_IN_400_YEARS);
  const date = new Date((days - cycles * DAYS_IN_400_YEARS) * 86_400_000);
  const year = date.getUTCFullYear() + cycles * 400;
  const yearText = year >= 0 && year <= 9999 ? pad(year, 4) : (year < 0 ? '-' : '+') + pad(Math.abs(year), 6);
  return `${yearText}-${pad(date.getUTCMonth() + 1, 2)}-${pad(date.getUTCDate(), 2)}`;
}

function timeText(ticks: bigint, digits: number): string {
  const perSecond = 10n ** BigInt(digits);
  const seconds = ticks / perSecond;
  const fraction = pad(ticks % perSecond, digits).replace(/(000)+$/, '');
  const clock = `${pad(seconds / 3600n, 2)}:${pad((seconds / 60n) % 60n, 2)}:${pad(seconds % 60n, 2)}`;
  return fraction ? `${clock}.${fraction}` : clock;
}

function timestampText(ticks: bigint, digits: number, utc: boolean): string {
  const perDay = 86_400n * 10n ** BigInt(digits);
  const ofDay = ((ticks % perDay) + perDay) % perDay;
  return `${dateText(Number((ticks - ofDay) / perDay))}T${timeText(ofDay, digits)}${utc ? 'Z' : ''}`;
}

function decimalText(unscaled: bigint, scale: number): string {
  if (scale <= 0) return String(unscaled * 10n ** BigInt(-scale));
  const digits = pad(unscaled < 0n ? -unscaled : unscaled, scale + 1);
  return `${unscaled < 0n ? '-' : ''}${digits.slice(0, -scale)}.${digits.slice(-scale)}`;
}

/** ISO 8601, in seconds alone, since a day or a month has no fixed length. */
function durationText(ticks: bigint, digits: number): string {
  const seconds = decimalText(ticks < 0n ? -ticks : ticks, digits);
  return `${ticks < 0n ? '-' : ''}PT${digits > 0 ? seconds.replace(/\.?0*$/, '') : seconds}S`;
}

const signedBigEndian = (bytes: Buffer): bigint =>
  BigInt.asIntN(bytes.length * 8, BigInt(`0x0${bytes.toString('hex')}`));

const int96Nanoseconds = (bytes: Buffer): bigint =>
  (BigInt(bytes.readInt32LE(8)) - JULIAN_DAY_OF_1970) * 86_400_000_000_000n + bytes.readBigInt64LE(0);

const intervalText = (bytes: Buffer): string =>
  `P${bytes.readUInt32LE(0)}M${bytes.readUInt32LE(4)}DT${bytes.readUInt32LE(8) / 1000}S`;

const uuidText = (bytes: Buffer): string => bytes.toString('hex').replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-');

/** Reads the non-null values of a leaf's physical array as what its annotation says they are. */
export function scalarReader(leaf: SchemaNode, data: Data): (index: number) => Value {
  const { values, stride } = data;
  if (leaf.physical === Physical.boolean) return (index) => isSet(values, index);

  const buffer = Buffer.from(values.buffer, values.byteOffset, values.byteLength);
  const offsets = data.valueOffsets as Int32Array;
  const startOf = (index: number): number => (leaf.physical === Physical.bytes ? offsets[index] : index * stride);
  const bytesAt = (index: number): Buffer => buffer.subarray(startOf(index), startOf(index + 1));
  const isBytes = leaf.physical === Physical.bytes || leaf.physical === Physical.fixed;
  const logical = logicalTypeOf(leaf);

  switch (logical.kind) {
    case 'string':
    case 'json':
      return (index) => buffer.toString('utf8', startOf(index), startOf(index + 1));
    case 'decimal':
      return (index) => decimalText(isBytes ? signedBigEndian(bytesAt(index)) : BigInt(values[index]), logical.scale);
    case 'date':
      return (index) => dateText(values[index]);
    case 'time':
      return (index) => timeText(BigInt(values[index]), logical.digits);
    case 'timestamp': {
      const ticksAt = (index: number): bigint =>
        leaf.physical === Physical.int96 ? int96Nanoseconds(bytesAt(index)) : values[index];
      return (index) => timestampText(ticksAt(index), logical.digits, logical.utc);
    }
    case 'duration':
      return (index) => durationText(values[index], logical.digits);
    case 'period': {
      const { text } = frequencyOf(logical.frequency) as Frequency;
      return (index) => text(Number(values[index]));
    }
    case 'int128':
      return (index) => {
        const bytes = bytesAt(index);
        return (
          ((logical.signed ? bytes.readBigInt64LE(8) : bytes.readBigUInt64LE(8)) << 64n) + bytes.readBigUInt64LE(0)
        );
      };
    case 'uuid':
      return (index) => uuidText(bytesAt(index));
    case 'interval':
      return (index) => intervalText(bytesAt(index));
    case 'float16':
      return (index) => util.uint16ToFloat64(bytesAt(index).readUInt16LE());
    default:
      // A copy, so that a value that is kept does not keep the whole batch in memory.
      return isBytes ? (index) => new Uint8Array(bytesAt(index)) : (index) => values[index];
  }
}

export function physicalValueAt(leaf: SchemaNode, data: Data, index: number): PhysicalValue | null {
  if (!data.getValid(index)) return null;
  const { values, stride } = data;
  if (leaf.physical === Physical.boolean) return isSet(values, index);
  if (leaf.physical === Physical.bytes) return values.slice(data.valueOffsets[index], data.valueOffsets[index + 1]);
  return leaf.physical === Physical.fixed || leaf.physical === Physical.int96
    ? values.slice(index * stride, (index + 1) * stride)
    : values[index];
}
