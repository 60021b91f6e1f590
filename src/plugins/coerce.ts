// The check of a plugin's value against its declared type. Lists, structs, maps, enums and text are checked here for all
// plugins, and a policy says what else each one takes. Ranges and dates are checked by `checkerFor`, when a cell is stored.

import { DataType, type Field } from 'apache-arrow';
import { isJsonObject, type Json, parseJson, toJson } from '../common/json.js';
import { clip } from '../common/text.js';
import { choicesOf, declaredField, isJson, type TypedName } from './field-types.js';

/** Gives the cell for a value that is not null, or throws a `CoerceError`. */
export type Coerce = (value: unknown) => unknown;

export class CoerceError extends Error {
  /** The names and list positions that lead to the value. */
  readonly path: Array<string | number> = [];
  readonly value: unknown;

  /** `wanted` ends the sentence "The value is not …". */
  constructor(value: unknown, wanted: string) {
    super(wanted);
    this.value = value;
  }
}

export function reject(value: unknown, wanted: string): never {
  throw new CoerceError(value, wanted);
}

export interface CoercePolicy {
  /** A list's items and a struct's fields may be null. */
  allowsNull: boolean;
  /** A list may be something other than an array, such as a typed array. */
  allowsOtherLists?: boolean;
  /** The value of each field of a struct, and undefined for one that is missing. */
  fieldsOf(value: unknown, names: readonly string[]): unknown[];
  /** For a type that has no parts, or is JSON. Undefined if its values are taken as they are. */
  scalar(field: Field): Coerce | undefined;
}

/** Undefined if there is nothing to check or to change. */
export function coercer(field: Field, policy: CoercePolicy): Coerce | undefined {
  const { type } = field;
  const children: Field[] = DataType.isMap(type) ? type.childType.children : (type.children ?? []);
  const parts = children.map((child) => coercer(child, policy));
  function part(index: number, value: unknown, step: string | number): unknown {
    if (policy.allowsNull && (value === null || value === undefined)) return null;
    try {
      return parts[index] ? parts[index](value) : value;
    } catch (error) {
      if (error instanceof CoerceError) error.path.unshift(step);
      throw error;
    }
  }

  if (DataType.isStruct(type)) {
    const names = children.map(({ name }) => name);
    return (value) =>
      Object.fromEntries(policy.fieldsOf(value, names).map((each, at) => [names[at], part(at, each, names[at])]));
  }
  if (DataType.isMap(type))
    return (value) =>
      value instanceof Map
        ? new Map([...value].map(([key, item], at) => [part(0, key, at), part(1, item, at)]))
        : value;
  if (parts.length === 1) {
    if (!parts[0] && policy.allowsOtherLists) return undefined;
    return (value) =>
      Array.isArray(value)
        ? value.map((item, at) => part(0, item, at))
        : policy.allowsOtherLists
          ? value
          : reject(value, 'a list');
  }
  const scalar = policy.scalar(field);
  if (!DataType.isUtf8(type) || isJson(field)) return scalar;
  const choices = choicesOf(field);
  return (value) => {
    const text = scalar ? scalar(value) : value;
    if (typeof text === 'string' && !text.isWellFormed()) reject(value, 'well-formed text');
    return choices && !choices.includes(text as string) ? reject(value, `one of ${choices.join(', ')}`) : text;
  };
}

/** The fields of a JSON object. Others are left out. */
export const jsonFields: CoercePolicy['fieldsOf'] = (value, names) =>
  isJsonObject(value)
    ? names.map((name) => (Object.hasOwn(value as object, name) ? (value as Record<string, Json>)[name] : undefined))
    : reject(value, 'an object');

const NUMBER = /^-?(0|[1-9]\d*)(\.\d+)?([eE][+-]?\d+)?$/;

/** For a service's JSON. Services often quote numbers, so those are taken either way, since no digit is lost. */
const LENIENT_JSON: CoercePolicy = {
  allowsNull: true,
  fieldsOf: jsonFields,
  scalar(field) {
    if (isJson(field)) return toJson;
    if (DataType.isInt(field.type) || DataType.isFloat(field.type))
      return (value) => (typeof value === 'string' && NUMBER.test(value) ? parseJson(value) : value);
    if (!DataType.isUtf8(field.type)) return undefined;
    return (value) =>
      typeof value === 'string'
        ? value
        : Array.isArray(value) || isJsonObject(value)
          ? reject(value, 'text')
          : toJson(value);
  },
};

/** Returns the function from a service's JSON value to the cell of a `--field`. */
export function jsonCoercer({ name, type }: TypedName): (value: Json | undefined) => unknown {
  const coerce = coercer(declaredField(name, type), LENIENT_JSON);
  return (value) => {
    try {
      return value === null || value === undefined ? null : coerce ? coerce(value) : value;
    } catch (error) {
      if (!(error instanceof CoerceError)) throw error;
      const path = error.path.map((step) => (typeof step === 'number' ? `[${step}]` : `.${step}`)).join('');
      throw new Error(`${name}${path}: ${clip(toJson(error.value), 60)} is not ${error.message}.`);
    }
  };
}
