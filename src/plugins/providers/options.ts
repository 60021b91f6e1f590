import { text } from '../../common/option-types.js';
import type { Declarations } from '../../common/options.js';

export const INPUT_TYPES = ['document', 'query', 'classification', 'clustering', 'similarity'] as const;

export type InputType = (typeof INPUT_TYPES)[number];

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
