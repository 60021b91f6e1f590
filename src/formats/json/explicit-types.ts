import { ExactNumber, type Json } from '../../common/json.js';
import { shortestFloat32 } from '../../common/text.js';
import { converterFor } from '../../table/physical-values.js';
import { decimalNode, scalarNode } from '../../table/schema-nodes.js';
import type { TextType } from '../input/overrides.js';
import { type JsonColumn, jsonText, plainText } from './infer-types.js';
import { significantDigits, survivesDouble } from './numbers.js';

export const hasZone = (value: Json): boolean =>
  typeof value === 'string' && /:\d\d(\.\d+)? ?(Z|[+-][\d:]+)$/.test(value);

function numberIn(value: Json): ExactNumber | undefined {
  const text = plainText(value);
  return /^(-?\d+(\.\d+)?([eE][+-]?\d+)?|NaN|-?Infinity)$/.test(text) ? new ExactNumber(text) : undefined;
}

/** A float takes a number that is its shortest spelling, or that is the float printed with all its digits. */
function floatIn(value: Json, isSingle: boolean): ExactNumber | undefined {
  const number = numberIn(value);
  if (!number || !/\d/.test(number.text)) return number;
  const float = isSingle ? Math.fround(Number(number.text)) : Number(number.text);
  const digits = significantDigits(number.text);
  const printed = [float.toPrecision(17), float.toPrecision(Math.min(19, Math.max(9, digits.length)))];
  if (isSingle) printed.push(String(float), String(shortestFloat32(float)));
  const fits = (!isSingle && survivesDouble(number.text)) || printed.some((text) => significantDigits(text) === digits);
  return fits ? number : undefined;
}

function isoDateIn(value: Json, isDayFirst: boolean): Json {
  const [, first, , second, year] = /^(\d\d?)([./-])(\d\d?)\2(\d{4})$/.exec(plainText(value)) ?? [];
  const [month, day] = isDayFirst ? [second, first] : [first, second];
  return year ? `${year}-${month.padStart(2, '0')}-${day.padStart(2, '0')}` : value;
}

const BOOLS = new Map([
  ['true', true],
  ['1', true],
  ['false', false],
  ['0', false],
]);

function reading(name: string, type: TextType, isZoned: boolean): Required<JsonColumn> {
  switch (type.kind) {
    case 'string':
      return { node: scalarNode(name, 'string'), prepare: plainText };
    case 'json':
      return { node: scalarNode(name, 'json'), prepare: jsonText };
    case 'bool':
      return { node: scalarNode(name, 'bool'), prepare: (value) => BOOLS.get(plainText(value).toLowerCase()) };
    case 'int32':
    case 'int64':
      return { node: scalarNode(name, type.kind), prepare: numberIn };
    case 'decimal':
      return { node: decimalNode(name, type.precision, type.scale), prepare: numberIn };
    case 'float32':
    case 'float64':
      return { node: scalarNode(name, type.kind), prepare: (value) => floatIn(value, type.kind === 'float32') };
    case 'timestamp':
      return {
        node: scalarNode(name, isZoned ? 'timestamptz' : 'timestamp'),
        prepare: (value) => (hasZone(value) === isZoned ? value : undefined),
      };
    case 'date':
      return { node: scalarNode(name, 'date'), prepare: (value) => value };
    default:
      return { node: scalarNode(name, 'date'), prepare: (value) => isoDateIn(value, type.kind === 'date(dmy)') };
  }
}

/** A column of the type that the user named. Its `prepare` gives undefined for a value that does not fit. */
export function explicitColumn(name: string, type: TextType, isZoned: boolean): JsonColumn {
  const { node, prepare } = reading(name, type, isZoned);
  const convert = converterFor(node);
  return {
    node,
    prepare(value) {
      const prepared = prepare(value);
      return prepared === undefined || convert(prepared) === undefined ? undefined : prepared;
    },
  };
}
