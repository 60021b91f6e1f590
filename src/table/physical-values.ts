import { ExactNumber, toJson } from '../common/json.js';
import { logicalTypeOf } from './logical-type.js';
import { type Frequency, frequencyOf } from './periods.js';
import { Physical, type SchemaNode } from './schema.js';

/** What a leaf stores. Text stands for its UTF-8 bytes. */
export type PhysicalValue = boolean | number | bigint | string | Uint8Array;

type Converter = (value: unknown) => PhysicalValue | undefined;

const DATE = String.raw`([+-]\d{6}|\d{4})-(\d\d)-(\d\d)`;
const ISO_DATE = new RegExp(`^${DATE}$`);
const ISO_TIMESTAMP = new RegExp(
  String.raw`^${DATE}(?:[T ](\d\d):([0-5]\d)(?::([0-5]\d)(?:\.(\d+))?)? ?(Z|[+-]\d\d(?::?\d\d)?)?)?$`,
);

function daysOf(year: string, month: string, day: string): number | undefined {
  const date = new Date(0);
  date.setUTCFullYear(Number(year), Number(month) - 1, Number(day));
  return date.getUTCMonth() === Number(month) - 1 ? date.getTime() / 86_400_000 : undefined;
}

/** A number times 10^scale, if that is whole. */
function scaled(value: unknown, scale: number): bigint | undefined {
  const [, whole, fraction = '', exponent = '0'] =
    /^(-?\d+)(?:\.(\d+))?(?:[eE]([+-]?\d{1,3}))?$/.exec(value instanceof ExactNumber ? value.text : String(value)) ??
    [];
  if (whole === undefined) return undefined;
  const shift = scale + Number(exponent) - fraction.length;
  const digits = BigInt(whole + fraction);
  const power = 10n ** BigInt(Math.abs(shift));
  return shift >= 0 ? digits * power : digits % power === 0n ? digits / power : undefined;
}

function wholeNumber(value: unknown): bigint | undefined {
  if (typeof value === 'bigint') return value;
  if (typeof value === 'number') return Number.isSafeInteger(value) ? BigInt(value) : undefined;
  return value instanceof ExactNumber ? scaled(value, 0) : undefined;
}

function ticksOf(value: unknown, digits: number): bigint | undefined {
  const text = value instanceof Date ? value.toJSON() : value;
  const [, year, month, day, hour = '0', minute = '0', second = '0', fraction = '0', zone = 'Z'] =
    (typeof text === 'string' && ISO_TIMESTAMP.exec(text)) || [];
  const days = year === undefined ? undefined : daysOf(year, month, day);
  const ticks = scaled(`0.${fraction}`, digits);
  if (days === undefined || ticks === undefined || Number(hour) > 23) return undefined;
  const offset =
    zone === 'Z'
      ? 0
      : Number(`${zone[0]}1`) * (60 * Number(zone.slice(1, 3)) + (zone.length > 3 ? Number(zone.slice(-2)) : 0));
  const seconds = ((days * 24 + Number(hour)) * 60 + Number(minute) - offset) * 60 + Number(second);
  return BigInt(seconds) * 10n ** BigInt(digits) + ticks;
}

/** From ISO 8601 seconds, or from the ticks themselves. */
function durationTicks(value: unknown, digits: number): bigint | undefined {
  if (typeof value !== 'string') return wholeNumber(value);
  const [, sign, seconds] = /^(-?)PT([\d.]+)S$/.exec(value) ?? [];
  return seconds === undefined ? undefined : scaled(sign + seconds, digits);
}

function integerConverter(
  leaf: SchemaNode,
  bits: number,
  signed: boolean,
  read: (value: unknown) => bigint | undefined,
): Converter {
  return (value) => {
    const whole = read(value);
    if (whole === undefined || whole !== (signed ? BigInt.asIntN(bits, whole) : BigInt.asUintN(bits, whole)))
      return undefined;
    if (leaf.physical === Physical.int32) return Number(whole);
    return leaf.physical === Physical.int64
      ? whole
      : Buffer.from(
          BigInt.asUintN(bits, whole)
            .toString(16)
            .padStart(bits / 4, '0'),
          'hex',
        );
  };
}

function plainConverter({ physical, length }: SchemaNode): Converter {
  if (physical === Physical.boolean) return (value) => (typeof value === 'boolean' ? value : undefined);
  if (physical === Physical.bytes || physical === Physical.fixed)
    return (value) =>
      value instanceof Uint8Array && (physical === Physical.bytes || value.length === length) ? value : undefined;
  return (value) => {
    const number = value instanceof ExactNumber ? Number(value.text) : value;
    if (typeof number === 'bigint') {
      const rounded = physical === Physical.float ? Math.fround(Number(number)) : Number(number);
      return Number.isFinite(rounded) && BigInt(rounded) === number ? rounded : undefined;
    }
    if (typeof number !== 'number') return undefined;
    const isMeantFinite = value instanceof ExactNumber ? /\d/.test(value.text) : Number.isFinite(number);
    return isMeantFinite && !Number.isFinite(physical === Physical.float ? Math.fround(number) : number)
      ? undefined
      : number;
  };
}

/**
 * The reverse of `scalarReader`: gives what a leaf stores for a value, or undefined if the value does not fit. Nothing
 * is coerced, and only floats are rounded. A JSON column takes text that is JSON already, or any other value.
 */
export function converterFor(leaf: SchemaNode): Converter {
  const logical = logicalTypeOf(leaf);
  switch (logical.kind) {
    case 'string':
      return (value) => (typeof value === 'string' ? value : undefined);
    case 'json':
      return (value) => (typeof value === 'string' ? value : toJson(value));
    case 'integer': {
      const convert = integerConverter(leaf, logical.bits, logical.signed, wholeNumber);
      const isInt32 = leaf.physical === Physical.int32 && logical.bits === 32 && logical.signed;
      return isInt32
        ? (value) => (typeof value === 'number' && value === (value | 0) ? value : convert(value))
        : convert;
    }
    case 'decimal': {
      const bits =
        leaf.physical === Physical.fixed
          ? 8 * (leaf.length as number)
          : leaf.physical === Physical.int32
            ? 32
            : leaf.physical === Physical.int64
              ? 64
              : 256;
      const limit = 10n ** BigInt(logical.precision);
      return integerConverter(leaf, bits, true, (value) => {
        const unscaled = Array.isArray(value) ? undefined : scaled(value, logical.scale);
        return unscaled !== undefined && unscaled < limit && -unscaled < limit ? unscaled : undefined;
      });
    }
    case 'date':
      return (value) => {
        const text = value instanceof Date ? value.toJSON()?.replace(/T00:00:00\.000Z$/, '') : value;
        const [, year, month, day] = (typeof text === 'string' && ISO_DATE.exec(text)) || [];
        return year === undefined ? undefined : daysOf(year, month, day);
      };
    case 'timestamp':
      if (leaf.physical === Physical.int96) return () => undefined;
      return integerConverter(leaf, 64, true, (value) => ticksOf(value, logical.digits));
    case 'time':
      return integerConverter(leaf, leaf.physical === Physical.int32 ? 32 : 64, true, (value) =>
        typeof value === 'string' && /^[\d:.]+$/.test(value)
          ? ticksOf(`1970-01-01T${value}`, logical.digits)
          : undefined,
      );
    case 'duration':
      return integerConverter(leaf, 64, true, (value) => durationTicks(value, logical.digits));
    case 'period': {
      const { ordinal } = frequencyOf(logical.frequency) as Frequency;
      return integerConverter(leaf, 64, true, (value) =>
        wholeNumber(typeof value === 'string' ? ordinal(value) : value),
      );
    }
    case 'int128': {
      // Unlike a decimal, it is little-endian.
      const convert = integerConverter(leaf, 128, logical.signed, wholeNumber);
      return (value) => (convert(value) as Buffer | undefined)?.reverse();
    }
    case 'uuid':
      return (value) =>
        typeof value === 'string' && /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i.test(value)
          ? Buffer.from(value.replaceAll('-', ''), 'hex')
          : undefined;
    case 'plain':
      return plainConverter(leaf);
    default:
      return () => undefined;
  }
}
