import { OpaqueValueError, strictCanonicalJson } from '../../common/canonical-json.js';
import { messageOf, usageError } from '../../common/errors.js';
import { ExactNumber, type Json, JsonNestingError, parseJson } from '../../common/json.js';
import { didYouMean } from '../../common/nearest.js';
import { declaredField, type FieldType, typeText } from '../field-types.js';
import { resultCoercer } from './results/coerce.js';
import { isRecord } from './results/plain-data.js';
import type { Parameter } from './signature.js';

/** A value of `--param`: text as it was typed, or a value that a caller of the library gave. */
export type RawParam = { text: string } | { value: unknown };

function inJavaScript(value: unknown, type?: FieldType): unknown {
  if (value === null) return null;
  if (type?.kind === 'int64')
    return BigInt(value instanceof ExactNumber ? value.text.replace(/\.0*$/, '') : (value as number));
  if (value instanceof ExactNumber) {
    const isLong = !type && /^-?\d+$/.test(value.text) && !Number.isSafeInteger(Number(value.text));
    return isLong ? BigInt(value.text) : Number(value.text);
  }
  if (Array.isArray(value))
    return value.map((item) => inJavaScript(item, type?.kind === 'list' ? type.item : undefined));
  if (!isRecord(value)) return value;
  const typeOf = (key: string) =>
    type?.kind === 'struct' ? type.fields.find(({ name }) => name === key)?.type : undefined;
  return Object.fromEntries(Object.entries(value).map(([key, each]) => [key, inJavaScript(each, typeOf(key))]));
}

function jsonOrText(text: string): Json {
  try {
    return parseJson(text);
  } catch (error) {
    if (error instanceof JsonNestingError) throw usageError(`--param: ${error.message}.`, 'Give a flatter value.');
    return text;
  }
}

function typed({ name, type }: Parameter, given: RawParam): unknown {
  const isText = ['string', 'enum', 'date', 'timestamp'].includes(type.kind);
  const value = 'value' in given ? given.value : isText ? given.text : jsonOrText(given.text);
  try {
    if (value === null) throw new Error('it is null');
    resultCoercer(declaredField(name, type))(value);
    return inJavaScript(value, type);
  } catch (error) {
    throw usageError(`--param ${name}: ${messageOf(error)}.`, `Give a value of type ${typeText(type)}.`);
  }
}

/** A parameter is part of the job's identity, so all that it holds must show. */
function plainValue(name: string, value: unknown): unknown {
  try {
    strictCanonicalJson(value);
    return value;
  } catch (error) {
    if (!(error instanceof OpaqueValueError)) throw error;
    throw usageError(`--param ${name} holds ${error.message}.`, 'Give text, numbers, bytes, arrays or plain objects.');
  }
}

/** The function's constants. Where none are declared, a value is JSON if it can be, and otherwise text. */
export function paramsOf(
  given: ReadonlyMap<string, RawParam>,
  declared: readonly Parameter[] | undefined,
  owner: string,
): Record<string, unknown> {
  if (!declared)
    return Object.fromEntries(
      [...given].map(([name, each]) => [
        name,
        'text' in each ? inJavaScript(jsonOrText(each.text)) : plainValue(name, each.value),
      ]),
    );
  const names = declared.map(({ name }) => name);
  const unknown = [...given.keys()].find((name) => !names.includes(name));
  if (unknown !== undefined) {
    const remedy = names.length > 0 ? `${didYouMean(unknown, names)}It has: ${names.join(', ')}.` : 'It has none.';
    throw usageError(`--param: ${owner} has no parameter "${unknown}".`, remedy);
  }
  return Object.fromEntries(
    declared.map((parameter) => {
      const { name, type, default: preset } = parameter;
      if (!given.has(name) && preset === undefined)
        throw usageError(`${owner} needs the parameter ${name}.`, `Give --param ${name}=<${typeText(type)}>.`);
      return [name, typed(parameter, given.get(name) ?? { value: preset })];
    }),
  );
}
