import type { PluginDefinition } from '../definition.js';
import { promptOptions } from './options.js';

export const prompt: PluginDefinition<typeof promptOptions> = {
  summary: 'add columns from a language model',
  options: promptOptions,
  examples: [
    {
      comment: 'Typed columns',
      flags:
        "--model openai:gpt-6-luna --prompt 'Review: {{text}}' \\\n    --field 'mood:enum(good|bad|mixed)' --field 'topics:list<string>'",
    },
    {
      comment: 'Free text, from a model on this machine',
      flags: "--model ollama:llama3.2 --prompt 'Sum up in one line: {{text}}'",
    },
    {
      comment: 'At half the price, within a day: run it again until it exits 0',
      flags: '--model openai:gpt-6-luna --prompt @ask.txt --schema answer.json --batch-api',
    },
    {
      comment: 'See the first request, and the most that it all could cost',
      flags: '--model anthropic:claude-haiku-4-5 --prompt @ask.txt --dry-run',
    },
  ],
  load: () => import('./plugin.js'),
};
