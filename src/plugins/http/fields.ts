// The columns that `http` takes from a JSON answer.

import { usageError } from '../../common/errors.js';
import { type Json, parseJson, parseRounded, toJson } from '../../common/json.js';
import { jsonCoercer } from '../coerce.js';
import { type FieldSpec, type FieldType, parseField } from '../field-types.js';
import type { Secrets } from '../secrets/secrets.js';
import { EVERY, type JsonPath, parsePath, valueAt } from './json-path.js';

export interface HttpField extends FieldSpec {
  steps: JsonPath;
}

export function parseHttpField(spec: string): HttpField {
  const field = parseField(spec);
  const steps = parsePath(field.path ?? field.name, `--field ${field.name}`);
  let type: FieldType = field.type;
  for (const _ of steps.filter((step) => step === EVERY)) {
    if (type.kind === 'json') break;
    if (type.kind !== 'list')
      throw usageError(`--field ${field.name}: each [*] in the path gives a list.`, 'Write the type as list<…>.');
    type = type.item;
  }
  return { ...field, steps };
}

/** An empty body, as with 204, has nothing in it rather than being wrong. */
export const jsonOf = (text: string, parse = parseJson): Json | undefined =>
  text.trim() === '' ? undefined : parse(text);

/** Whether a value is the same for its field however the answer's numbers were read. */
const isUnrounded = (value: Json | undefined, { kind }: FieldType): boolean =>
  typeof value === 'number'
    ? kind === 'float64' && Number.isFinite(value)
    : typeof value !== 'object' || value === null;

export class FieldReader {
  readonly #fields: readonly HttpField[];
  readonly #coercers: Array<ReturnType<typeof jsonCoercer>>;
  readonly #keys: Secrets;
  readonly #wasFound: boolean[];
  /** Some answer was JSON, and had none of the fields. */
  hasMetEmptyAnswer = false;
  #hasReadJson = false;
  #needsExact = false;

  /** No error shows any of `keys`. */
  constructor(fields: readonly HttpField[], keys: Secrets) {
    this.#fields = fields;
    this.#coercers = fields.map(jsonCoercer);
    this.#keys = keys;
    this.#wasFound = fields.map(() => false);
  }

  /** The fields that no answer has had anything for. */
  get neverFound(): HttpField[] {
    return this.#hasReadJson ? this.#fields.filter((_, index) => !this.#wasFound[index]) : [];
  }

  /** `mayHoldKeys` says that the answer repeats a secret. */
  read(text: string, mayHoldKeys: boolean): unknown[] {
    const json = jsonOf(text, this.#needsExact ? parseJson : parseRounded);
    this.#hasReadJson ||= json !== undefined;
    const values: unknown[] = [];
    let isEmpty = json !== undefined;
    for (let index = 0; index < this.#fields.length; index++) {
      const { name, type, steps } = this.#fields[index];
      const value = valueAt(json, steps);
      if (!this.#needsExact && !isUnrounded(value, type)) {
        this.#needsExact = true;
        return this.read(text, mayHoldKeys);
      }
      this.#wasFound[index] ||= value !== undefined;
      isEmpty &&= value === undefined;
      // An error quotes the value that does not fit.
      const isSafe = !mayHoldKeys || type.kind === 'json' || (type.kind === 'string' && typeof value === 'string');
      if (!isSafe && this.#keys.isIn(toJson(value)))
        throw new Error(`${name}: the value holds one of the request's keys, and is not of the field's type.`);
      values.push(this.#coercers[index](value));
    }
    this.hasMetEmptyAnswer ||= isEmpty;
    return values;
  }
}
