import type { Field } from 'apache-arrow';
import { toJson } from '../../../common/json.js';
import { clip } from '../../../common/text.js';
import { nodeOf } from '../../../table/arrow/types.js';
import { checkerFor } from '../../../table/shred.js';
import { type Coerce, CoerceError, type CoercePolicy, coercer } from '../../coerce.js';
import { isJson } from '../../field-types.js';
import { isRecord } from './plain-data.js';

export const preview = (value: unknown): string => clip(toJson(forJson(value)), 60);

function forJson(value: unknown): unknown {
  if (value instanceof Date) return value.toJSON();
  if (Array.isArray(value) || (ArrayBuffer.isView(value) && !(value instanceof Uint8Array)))
    return Array.from(value as unknown[], forJson);
  return isRecord(value) ? Object.fromEntries(Object.entries(value).map(([key, each]) => [key, forJson(each)])) : value;
}

/** The values of a struct's fields, from an object that has no others or an array of just that many. */
export function fieldValues(value: unknown, names: readonly string[]): unknown[] {
  if (Array.isArray(value) || ArrayBuffer.isView(value)) {
    const items = value as unknown[];
    if (items.length === names.length) return Array.from(items);
  } else if (isRecord(value)) {
    for (const key in value)
      if (!names.includes(key) && value[key] !== null)
        throw new Error(`"${key}" is not one of the fields ${names.join(', ')}`);
    return names.map((name) => (Object.hasOwn(value, name) ? value[name] : null));
  }
  throw new Error(`${preview(value)} does not fit the fields ${names.join(', ')}`);
}

/** For the values of JavaScript. A struct may be an array, and none of its values may be left over. */
const JAVASCRIPT: CoercePolicy = {
  allowsNull: true,
  allowsOtherLists: true,
  fieldsOf: fieldValues,
  scalar: (field) => (isJson(field) ? (value) => toJson(forJson(value)) : undefined),
};

/** Gives the cell for a result, or throws if it does not fit. Only floats are rounded. */
export function resultCoercer(field: Field): Coerce {
  const coerce = coercer(field, JAVASCRIPT);
  const check = checkerFor(nodeOf(field));
  const holdsVectors = String(field.type) === 'List<Float32>';
  return (value) => {
    if (value === null || value === undefined) return null;
    if (holdsVectors && value instanceof Float32Array) return value;
    try {
      const cell = coerce ? coerce(value) : value;
      check(cell);
      return cell;
    } catch (error) {
      throw error instanceof CoerceError ? new Error(`${preview(error.value)} is not ${error.message}`) : error;
    }
  };
}
