// These messages quote nothing of the answer. Rows that fail for one cause then fail alike, which stops a job that is at
// fault before it has paid for the whole table.

import { iso } from 'zod/mini';
import { ExactNumber, isJsonObject, type Json, JsonNestingError, parseJson, toJson } from '../../common/json.js';
import { InputError } from '../../engine/call-errors.js';
import { CoerceError, type CoercePolicy, coercer, jsonFields, reject } from '../coerce.js';
import { choicesOf, declaredField, isJson, scalarKindOf } from '../field-types.js';
import type { AnswerSchema, PromptField } from './schema.js';

const DATE = iso.date();
const TIMESTAMP = iso.datetime({ offset: true, local: true });
const FINER_THAN_MICROSECONDS = /\.\d{6}0*[1-9]/;

const isNumber = (value: Json): boolean => typeof value === 'number' || value instanceof ExactNumber;

function isInteger(value: Json, bits: number): boolean {
  const [, digits, exponent = '0'] = /^(-?\d+)(?:\.0+)?(?:[eE]\+?(\d\d?))?$/.exec(toJson(value)) ?? [];
  if (digits === undefined) return false;
  const whole = BigInt(digits) * 10n ** BigInt(exponent);
  return whole === BigInt.asIntN(bits, whole);
}

const SCALARS: Record<string, [wanted: string, fits: (value: Json) => boolean]> = {
  string: ['text', (value) => typeof value === 'string' && value.isWellFormed()],
  int32: ['a whole number that fits int32', (value) => isInteger(value, 32)],
  int64: ['a whole number that fits int64', (value) => isInteger(value, 64)],
  float32: ['a number that fits float32', (value) => isNumber(value) && Number.isFinite(Math.fround(numberOf(value)))],
  float64: ['a number', (value) => isNumber(value) && Number.isFinite(numberOf(value))],
  bool: ['true or false', (value) => typeof value === 'boolean'],
  date: ['a date', (value) => DATE.safeParse(value).success],
  timestamp: [
    'a timestamp',
    (value) => TIMESTAMP.safeParse(value).success && !FINER_THAN_MICROSECONDS.test(`${value}`),
  ],
};

const numberOf = (value: Json): number => Number(value instanceof ExactNumber ? value.text : value);

function jsonIn(text: string): Json | undefined {
  try {
    return parseJson(text);
  } catch (error) {
    if (error instanceof JsonNestingError) throw new InputError(`The answer cannot be read: ${error.message}.`);
    return undefined;
  }
}

/** A server that enforces no schema lets a model change the case of a choice. */
function findChoice(choices: readonly string[], value: unknown): unknown {
  if (typeof value !== 'string' || choices.includes(value)) return value;
  const alike = choices.filter((choice) => choice.toLowerCase() === value.trim().toLowerCase());
  return alike.length === 1 ? alike[0] : value;
}

/** For a model's answer: every value is there, and has its own JSON type. */
const STRICT_JSON: CoercePolicy = {
  allowsNull: false,
  fieldsOf: jsonFields,
  scalar(field) {
    const choices = choicesOf(field);
    if (choices) return (value) => findChoice(choices, value);
    if (isJson(field))
      return (value) => {
        // It was asked for as text, but a server that enforces nothing may give the value itself.
        const inner = typeof value === 'string' ? jsonIn(value) : value;
        return inner === undefined ? reject(value, 'JSON') : inner;
      };
    const [wanted, fits] = SCALARS[scalarKindOf(field)];
    return (value) => (value !== undefined && fits(value as Json) ? value : reject(value, wanted));
  },
};

/** With `allowsNull`, the caller checks which values may be null or missing. */
function coerceField({ name, type, isOptional }: PromptField, value: unknown, allowsNull: boolean): Json {
  try {
    if (isOptional && (value === null || (allowsNull && value === undefined))) return null;
    return coercer(declaredField(name, type), { ...STRICT_JSON, allowsNull })?.(value) as Json;
  } catch (error) {
    if (!(error instanceof CoerceError)) throw error;
    const where = error.path.reduce(
      (outer, step) => (typeof step === 'number' ? `an item of ${outer}` : `${outer}.${step}`),
      name,
    );
    const problem =
      error.value === undefined ? 'missing' : `${error.value === null ? 'null, ' : ''}not ${error.message}`;
    throw new InputError(`The answer does not fit the fields: ${where} is ${problem}.`);
  }
}

/** What is left of a text without the reasoning that some servers put first, and without its one code fence. */
function unwrap(text: string): string {
  // Some chat templates put the opening tag in the prompt.
  const answer = text.replace(/^.*?<\/think(ing)?>/s, '');
  if (jsonIn(answer) !== undefined) return answer;
  // From the first fence to the last, so that two blocks are no JSON and neither is picked by guess.
  const [start, end] = [answer.indexOf('```'), answer.lastIndexOf('```')];
  return start < end ? answer.slice(start, end).replace(/^`+\w*|`+$/g, '') : answer;
}

/** The fields of an answer, without any others. Throws unless each can be stored as its type. */
export function validate({ fields, findFault }: AnswerSchema, text: string): Json {
  const json = jsonIn(text) ?? jsonIn(unwrap(text));
  if (!isJsonObject(json)) throw new InputError('The answer is not a JSON object.');
  const names = fields.map(({ name }) => name);
  const values = jsonFields(json, names);
  const answer = Object.fromEntries(
    fields.map((field, index) => [field.name, coerceField(field, values[index], !!findFault)]),
  );
  const fault = findFault?.(answer);
  if (fault) throw new InputError(`The answer does not fit the schema: ${fault}.`);
  return answer;
}
