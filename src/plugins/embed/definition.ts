import { httpUrl, oneOf, wholeNumber, word } from '../../common/option-kinds.js';
import type { Declarations } from '../../common/options.js';
import { textOptions } from '../../common/text.js';
import type { PluginDefinition } from '../definition.js';
import { INPUT_TYPES, keyOptions } from '../providers/options.js';

export const embedOptions = {
  ...textOptions,
  model: {
    kind: word,
    placeholder: 'provider:name',
    default: 'local:Xenova/all-MiniLM-L6-v2',
    help: 'local:<hub id or folder>, or a model of openai, azure, gemini, ollama, voyage, cohere or mistral',
  },
  baseUrl: { kind: httpUrl, help: 'another server, such as http://localhost:8000/v1 for an OpenAI-compatible one' },
  ...keyOptions,
  dimensions: { kind: wholeNumber(1), help: 'the length of the vectors, for models that can shorten them' },
  inputType: {
    kind: oneOf(INPUT_TYPES),
    help: `for voyage, cohere and gemini: ${INPUT_TYPES.join(', ')} (default: document)`,
  },
} satisfies Declarations;

export const embed: PluginDefinition<typeof embedOptions> = {
  summary: 'add a vector for each row, from a local model or an API',
  options: embedOptions,
  examples: [
    { comment: 'With the local model: no key, no cost', flags: '--text name,city' },
    { comment: 'With OpenAI', flags: '--text name,city --model openai:text-embedding-3-small' },
    { comment: 'See the cost first', flags: '--text body --model openai:text-embedding-3-large --dry-run' },
  ],
  plan: async (options, table) => (await import('./plugin.js')).planEmbed(options, table),
};
