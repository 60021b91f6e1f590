import { names, text } from '../../common/option-types.js';
import type { Declarations } from '../../common/options.js';
import { returnsOption } from '../fn/options.js';

/** It gets the row, with the columns of `args` if that is given. */
// biome-ignore lint/suspicious/noExplicitAny: the caller knows the types of the columns, and would have to cast each.
export type InlineFunction = (row: Record<string, any>, context: { signal: AbortSignal }) => unknown;

export const inlineOptions = {
  args: { type: names, help: 'the columns that it gets (default: all)' },
  returns: returnsOption,
  version: { type: text, help: 'lets its results be cached, under this name and its source text' },
} satisfies Declarations;
