import type { Table, Vector } from 'apache-arrow';
import type { Value } from '../../common/value.js';
import type { Mode } from './modes.js';

/** The last argument of every function. */
export interface FunctionContext<Params = Record<string, unknown>> {
  /** The bucket's number, or its folder if buckets go by value. */
  readonly bucket: number | string;
  /** Counts the calls for the bucket. */
  readonly chunk: number;
  /** The rows `[start, end)` of the bucket that this call is about. */
  readonly rows: readonly [start: number, end: number];
  readonly params: Params;
  /** Prints a line on stderr, with the bucket and the chunk. */
  readonly log: (...values: unknown[]) => void;
  /** Fires on a timeout, and when the run gives up on the call. */
  readonly signal: AbortSignal;
}

type Types = Readonly<Record<string, string>>;
type Parameters = Readonly<Record<string, string | { type: string; default?: unknown }>>;

/** Types are written as on the command line. An argument whose type ends in `?` is also given nulls. */
export interface FunctionSignature {
  mode?: Mode;
  args?: Types;
  params?: Parameters;
  returns?: string | Types;
  /** Equal arguments always give an equal result, so results are kept in the cache. */
  cache?: boolean;
}

interface Scalars {
  string: string;
  date: string;
  timestamp: string;
  bool: boolean;
  int32: number;
  int64: bigint;
  float32: number;
  float64: number;
}

// biome-ignore lint/suspicious/noExplicitAny: what a type in text does not determine is left to the function's own types
type Open = any;

type In<Type> = Type extends `${infer Inner}?`
  ? In<Inner> | null
  : Type extends keyof Scalars
    ? Scalars[Type]
    : Type extends `list<${infer Item}>`
      ? Array<In<Item>>
      : Open;

type Out<Type> =
  | null
  | undefined
  | (Type extends 'int64'
      ? bigint | number
      : Type extends 'date' | 'timestamp'
        ? string | Date
        : Type extends keyof Scalars
          ? Scalars[Type]
          : Type extends Types
            ? { [Name in keyof Type]?: Out<Type[Name]> } | readonly unknown[]
            : Open);

type ParamsOf<S> = S extends { params: infer P }
  ? { [Name in keyof P]: In<P[Name] extends { type: infer Type } ? Type : P[Name]> }
  : Record<string, Open>;

type Intersection<U> = (U extends unknown ? (each: U) => void : never) extends (all: infer I) => void ? I : never;
type Last<U> = Intersection<U extends unknown ? () => U : never> extends () => infer L ? L : never;
/** An object's keys have no order to TypeScript, so each argument may be of the type of any. */
type Each<Keys, Item> = [Keys] extends [never] ? [] : [Item, ...Each<Exclude<Keys, Last<Keys>>, Item>];
type Shared<Type> = [Type] extends [Last<Type>] ? In<Type> : Open;

type Row = Record<string, Value | Open>;
type RowArguments<S> = S extends { args: infer A } ? Each<keyof A, Shared<A[keyof A]>> : undefined;
type BatchInput<S> =
  RowArguments<S> extends [infer Only] ? Only : RowArguments<S> extends undefined ? Row : RowArguments<S>;
type Result<S> = Out<S extends { returns: infer Type } ? Type : unknown>;
type Awaitable<T> = T | Promise<T>;

type FunctionOf<S, Context = FunctionContext<ParamsOf<S>>> = S extends { mode: 'table' }
  ? (table: Table, context: Context) => Awaitable<object | null | undefined>
  : S extends { mode: 'batch' }
    ? (
        inputs: Array<BatchInput<S>>,
        context: Context,
      ) => Awaitable<Iterable<Result<S> | Error>> | AsyncIterable<Result<S> | Error>
    : S extends { args: infer A }
      ? S extends { mode: 'series' }
        ? (...args: [...Each<keyof A, Vector>, Context]) => Awaitable<object>
        : (...args: [...Each<keyof A, Shared<A[keyof A]>>, Context]) => Awaitable<Result<S>>
      : (...args: Open[]) => S extends { mode: 'series' } ? Awaitable<object> : Awaitable<Result<S>>;

/** Shared by every copy of this package. */
export const SIGNATURE = Symbol.for('bucketline.signature');

/** Gives a function its signature, for the `fn` plugin. The function can still be called as it is. */
export function defineFunction<const S extends FunctionSignature, F extends FunctionOf<S>>(signature: S, body: F): F {
  if (typeof body !== 'function') throw new TypeError('defineFunction takes a signature and then a function.');
  // A function of its own, so that one body can have several signatures.
  return Object.assign(Function.prototype.bind.call(body, undefined), { [SIGNATURE]: signature });
}
