import { usageError } from '../common/errors.js';
import type { Hooks } from '../common/hooks.js';
import { didYouMean } from '../common/nearest.js';
import { type Declarations, type Parsed, parseOptions } from '../common/options.js';
import { printable } from '../common/printable.js';

const HOOKS = ['signal', 'onProgress', 'onWarning', 'onNote'] as const satisfies ReadonlyArray<keyof Hooks>;

/** Checks a caller's options, once and before any work. `others` are the keys that something else will read. */
export function parseCallOptions<D extends Declarations>(
  declarations: D,
  given: object = {},
  others: readonly string[] = [],
): { options: Parsed<D>; hooks: Hooks } {
  const known = [...Object.keys(declarations), ...others, ...HOOKS];
  const unknown = Object.keys(given).find((key) => !known.includes(key));
  if (unknown !== undefined)
    throw usageError(
      `There is no option "${unknown}".`,
      `${didYouMean(unknown, known)}Options are the flags in camel case.`,
    );
  const { signal, onProgress } = given as Hooks;
  const [onWarning, onNote] = [(given as Hooks).onWarning, (given as Hooks).onNote].map(
    (hook) => hook && ((message: string) => hook(printable(message))),
  );
  return { options: parseOptions(declarations, given), hooks: { signal, onProgress, onWarning, onNote } };
}

export const flagsOfCall = (given: object): Record<string, unknown> =>
  Object.fromEntries(
    Object.entries(given)
      .filter(([key]) => !(HOOKS as readonly string[]).includes(key))
      // They may be sent to another machine as JSON.
      .map(([key, value]) => [key, value instanceof Map ? Object.fromEntries(value) : value]),
  );

export function inputsOf(given: { input?: unknown } | undefined): string[] {
  const paths = [given?.input].flat();
  if (paths.length > 0 && paths.every((path) => typeof path === 'string' && path !== '')) return paths as string[];
  throw usageError('The input is missing.', 'Give its path.');
}

export function inputOf(given: { input?: unknown } | undefined): string {
  const paths = inputsOf(given);
  if (paths.length > 1) throw usageError(`There are ${paths.length} inputs.`, 'Give one.');
  return paths[0];
}

/** What `bucketize` and `merge` did. */
export interface TableSummary {
  rows: number;
  buckets: number;
  /** The output was already there, so nothing was written. */
  upToDate: boolean;
  seconds: number;
}
