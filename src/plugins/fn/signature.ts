import { type BucketlineError, usageError } from '../../common/errors.js';
import { isJsonObject } from '../../common/json.js';
import { suggest } from '../../common/nearest.js';
import { type FieldType, parseType, type TypedName, typeText } from '../field-types.js';
import { MODES, type Mode } from './modes.js';

export interface Argument extends TypedName {
  /** Written as `type?`. Otherwise a row whose value is null is skipped. */
  takesNull: boolean;
}

export interface Parameter extends TypedName {
  /** As JSON has it. Without one, `--param` must give the value. */
  default?: unknown;
}

/** What is declared about a function. docs/functions.md describes its JSON form. */
export interface Signature {
  name: string;
  mode?: Mode;
  args?: Argument[];
  params?: Parameter[];
  /** For a table function, a struct of its columns. */
  returns?: FieldType;
  cache?: boolean;
}

const KEYS = ['name', 'mode', 'args', 'params', 'returns', 'cache'];

/** A type, or `a:T,b:T` for a struct. */
export const parseReturns = (text: string, source: string): FieldType =>
  parseType(/^[^<(]*:/.test(text) ? `struct<${text}>` : text, source);

/** Checks the JSON form of a function's signature. `source` says in an error where it was written. */
export function parseSignature(json: unknown, name: string, source: string): Signature {
  const wrong = (problem: string, remedy: string): BucketlineError =>
    usageError(`${source}: in the signature of ${name}, ${problem}.`, remedy);
  function typeAt(place: string, text: unknown, parse = parseType): FieldType {
    if (typeof text !== 'string') throw wrong(`${place} has no type`, 'Give one as text, such as "float64".');
    return parse(text, `${source}: in the signature of ${name}, ${place} is`);
  }
  function entriesAt(key: string, value: unknown): Array<[string, unknown]> {
    if (!isJsonObject(value)) throw wrong(`"${key}" is not an object`, `Write "${key}": { "x": "float64" }.`);
    const number = Object.keys(value).find((each) => /^\d+$/.test(each));
    // JavaScript would move such a key to the front.
    if (number) throw wrong(`"${key}" has the name "${number}"`, 'Choose a name that is not a number.');
    return Object.entries(value);
  }

  if (!isJsonObject(json)) throw wrong('there is no JSON object', 'Write one, such as { "returns": "float64" }.');
  const unknown = Object.keys(json).find((key) => !KEYS.includes(key));
  if (unknown !== undefined) throw wrong(`there is no key "${unknown}"`, suggest(unknown, KEYS, 'keys'));
  const { mode, args, params, returns, cache } = json;
  if (mode !== undefined && !MODES.includes(mode as Mode))
    throw wrong(`the mode is ${JSON.stringify(mode)}`, `Give one of ${MODES.join(', ')}.`);
  if (cache !== undefined && typeof cache !== 'boolean') throw wrong('"cache" is not a boolean', 'Give true or false.');

  const signature: Signature = { name, mode: mode as Mode | undefined, cache };
  if (args !== undefined)
    signature.args = entriesAt('args', args).map(([each, text]) => {
      const takesNull = typeof text === 'string' && text.endsWith('?');
      return { name: each, type: typeAt(`the argument ${each}`, takesNull ? text.slice(0, -1) : text), takesNull };
    });
  if (params !== undefined)
    signature.params = entriesAt('params', params).map(([each, given]) => {
      const { type, default: preset } = isJsonObject(given) ? given : { type: given, default: undefined };
      return { name: each, type: typeAt(`the parameter ${each}`, type), default: preset };
    });
  if (isJsonObject(returns)) {
    const fields = entriesAt('returns', returns).map(([each, text]) => ({
      name: each,
      type: typeAt(`the result ${each}`, text),
    }));
    if (fields.length === 0) throw wrong('"returns" is empty', 'Give it a type, or a type for each result.');
    signature.returns = { kind: 'struct', fields };
  } else if (returns !== undefined) signature.returns = typeAt('the result', returns, parseReturns);
  return signature;
}

/** The reverse of `parseSignature`. */
export function signatureJson({ name, mode, args, params, returns, cache }: Signature): Record<string, unknown> {
  const byName = <T extends TypedName>(items: T[] | undefined, describe: (item: T) => unknown): object | undefined =>
    items && Object.fromEntries(items.map((item) => [item.name, describe(item)]));
  return {
    name,
    mode,
    args: byName(args, ({ type, takesNull }) => typeText(type) + (takesNull ? '?' : '')),
    params: byName(params, ({ type, default: preset }) =>
      preset === undefined ? typeText(type) : { type: typeText(type), default: preset },
    ),
    returns: returns && typeText(returns),
    cache,
  };
}
