import { duration, text, texts, toggle } from '../../common/option-types.js';
import type { Declarations } from '../../common/options.js';

export const INPUT_TYPES = ['document', 'query', 'classification', 'clustering', 'similarity'] as const;

export type InputType = (typeof INPUT_TYPES)[number];

export const EFFORTS = ['none', 'minimal', 'low', 'medium', 'high', 'xhigh', 'max'] as const;

export type Effort = (typeof EFFORTS)[number];

export const keyOptions = {
  keyEnv: {
    type: text,
    placeholder: 'NAME',
    help: 'the variable that holds the key, such as for a --base-url',
  },
  keyCommand: {
    type: text,
    placeholder: 'command',
    syntax: 'shell',
    help: 'a shell command that prints the key or token; it is run again after a 401',
  },
} satisfies Declarations;

export const extraOptions = {
  extra: {
    type: texts,
    placeholder: 'key=value',
    help: 'any other field of the request, as JSON or text; a.b nests; may be repeated',
  },
} satisfies Declarations;

export const batchApiOptions = {
  batchApi: {
    type: toggle,
    help: "go through the provider's batch API, at half the price; exit 75 until the answers are in",
  },
  wait: { type: toggle, help: 'with --batch-api: stay until the answers are in' },
  deadline: {
    type: duration(0),
    help: 'with --batch-api: this long after the first batch, cancel the rest and send it directly',
  },
} satisfies Declarations;
