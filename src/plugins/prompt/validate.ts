import { iso } from 'zod/mini';
import { ExactNumber, type Json, JsonNestingError, parseJson, toJson } from '../../common/json.js';
import { InputError } from '../../engine/call-errors.js';
import { type FieldType, isJsonObject } from '../field-types.js';
import type { PromptField } from './schema.js';

// Messages quote nothing of the answer. Rows that fail for one cause then fail alike, which stops a job that is at
// fault before it has paid for the whole table.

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

function misfit(where: string, problem: string): never {
  throw new InputError(`The answer does not fit the fields: ${where} is ${problem}.`);
}

function conform(type: FieldType, value: Json, where: string): Json {
  const not = (wanted: string): never => misfit(where, value === null ? `null, not ${wanted}` : `not ${wanted}`);
  switch (type.kind) {
    case 'list':
      return Array.isArray(value)
        ? value.map((item) => conform(type.item, item, `an item of ${where}`))
        : not('a list');
    case 'struct':
      return isJsonObject(value) ? conformFields(type.fields, value, `${where}.`) : not('an object');
    case 'enum':
      return type.choices.includes(value as string) ? value : not(`one of ${type.choices.join(', ')}`);
    case 'json': {
      // It was asked for as text, but a server that enforces nothing may give the value itself.
      const inner = typeof value === 'string' ? jsonIn(value) : value;
      return inner === undefined ? not('JSON') : inner;
    }
    default: {
      const [wanted, fits] = SCALARS[type.kind];
      return fits(value) ? value : not(wanted);
    }
  }
}

function conformFields(fields: readonly PromptField[], object: Record<string, Json>, prefix: string): Json {
  const entry = ({ name, type, isOptional }: PromptField): [string, Json] => {
    if (!Object.hasOwn(object, name)) misfit(prefix + name, 'missing');
    return [name, isOptional && object[name] === null ? null : conform(type, object[name], prefix + name)];
  };
  return Object.fromEntries(fields.map(entry));
}

/** What is left of a text without the reasoning that some servers put first, and without its one code fence. */
function unwrap(text: string): string {
  const answer = text.replace(/^\s*<think>.*?<\/think>/s, '');
  if (jsonIn(answer) !== undefined) return answer;
  // From the first fence to the last, so that two blocks are no JSON and neither is picked by guess.
  const [start, end] = [answer.indexOf('```'), answer.lastIndexOf('```')];
  return start < end ? answer.slice(start, end).replace(/^`+\w*|`+$/g, '') : answer;
}

/** The fields of an answer, without any others. Throws unless each can be stored as its type. */
export function validate(fields: readonly PromptField[], text: string): Json {
  const json = jsonIn(text) ?? jsonIn(unwrap(text));
  if (isJsonObject(json)) return conformFields(fields, json, '');
  throw new InputError('The answer is not a JSON object. The model or the server may not support schemas.');
}
