import { messageOf, usageError } from './errors.js';

/** Checks one value, which is text when it comes from a command line. It throws what it expected. */
export interface OptionType<In, Out> {
  /** How help shows the value. A switch has none. */
  placeholder?: string;
  /** The flag may be given several times: its values are then joined by commas, or stay apart in an array. */
  repeats?: 'joined' | 'apart';
  /** All the values that it takes, if they can be listed. */
  choices?: readonly string[];
  parse(value: In | string): Out;
}

/** One option, declared once for the command line and the library. Its key is the flag in camel case. */
export interface Option<In = never, Out = unknown> {
  type: OptionType<In, Out>;
  help: string;
  placeholder?: string;
  short?: string;
  /** As it would be typed. A switch whose default is `true` is turned off with `--no-`. */
  default?: string;
  required?: true;
  /** The value is a path. In a pipeline file, it starts from the file's folder. */
  isPath?: true;
  /** The value is code, so a pipeline's variable is escaped in it. */
  syntax?: 'sql' | 'shell';
  /** The value goes to a server, so a pipeline masks the variables in it. */
  mayHoldSecrets?: true;
}

export type Declarations = Record<string, Option>;

type In<O> = O extends { type: OptionType<infer Value, unknown> } ? Value : never;
type Out<O> = O extends { type: { parse(value: never): infer Value } } ? Value : never;

export type RawOptions<D> = { [Key in keyof D as D[Key] extends { required: true } ? Key : never]: In<D[Key]> } & {
  [Key in keyof D as D[Key] extends { required: true } ? never : Key]?: In<D[Key]>;
};

/** The options once checked, with defaults filled in. */
export type Parsed<D> = {
  [Key in keyof D]: D[Key] extends { required: true } | { default: string } ? Out<D[Key]> : Out<D[Key]> | undefined;
};

export const flagOf = (key: string): string => `--${key.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)}`;

/** A switch has none. */
export const placeholderOf = (option: Option): string | undefined => option.placeholder ?? option.type.placeholder;

/** The flag as it is typed, which for a switch that is on by default is its `--no-` form. */
export const typedFlagOf = (key: string, option: Option): string =>
  !placeholderOf(option) && option.default === 'true' ? flagOf(key).replace('--', '--no-') : flagOf(key);

export type Flags = Record<string, unknown>;

function parseOption(key: string, option: Option, given: unknown): unknown {
  const value = given ?? option.default;
  if (value === undefined) {
    if (option.required) throw usageError(`${flagOf(key)} is missing.`, `Give it: ${option.help}.`);
    return undefined;
  }
  try {
    return option.type.parse(value as string);
  } catch (error) {
    const shown = typeof value === 'string' ? `"${value}"` : String(value);
    throw usageError(`${flagOf(key)} cannot be ${shown}.`, `Give ${messageOf(error)}.`);
  }
}

export function parseOptions<D extends Declarations>(declarations: D, given: object): Parsed<D> {
  const values = given as Record<string, unknown>;
  const parsed = Object.entries(declarations).map(([key, option]) => [key, parseOption(key, option, values[key])]);
  return Object.fromEntries(parsed);
}
