import { names, text } from '../../common/option-types.js';
import type { Declarations } from '../../common/options.js';
import { returnsOption } from '../fn/options.js';

export const execOptions = {
  command: {
    type: text,
    placeholder: 'shell',
    syntax: 'shell',
    mayHoldSecrets: true,
    required: true,
    help: 'reads a JSON object from each line, and prints a line of JSON for each',
  },
  args: { type: names, help: 'the columns that it gets (default: all)' },
  returns: returnsOption,
} satisfies Declarations;
