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
} satisfies Declarations;
