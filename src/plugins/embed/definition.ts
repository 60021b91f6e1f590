import type { PluginDefinition } from '../definition.js';
import { embedOptions } from './options.js';

export const embed: PluginDefinition<typeof embedOptions> = {
  summary: 'add a vector for each row, from a local model or an API',
  options: embedOptions,
  examples: [
    { comment: 'With the local model: no key, no cost', flags: '--text name,city' },
    { comment: 'With OpenAI', flags: '--text name,city --model openai:text-embedding-3-small' },
    { comment: 'See the cost first', flags: '--text body --model openai:text-embedding-3-large --dry-run' },
  ],
  load: () => import('./plugin.js'),
};
