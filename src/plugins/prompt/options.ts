import { anyText, httpUrl, namedTexts, oneOf, optionType, text, wholeNumber } from '../../common/option-types.js';
import type { Declarations } from '../../common/options.js';
import { attachOptions } from '../attach/options.js';
import { batchApiOptions, EFFORTS, extraOptions, keyOptions } from '../providers/options.js';

const temperature = optionType<number, number>('0-2', 'a number from 0 to 2', (value) =>
  /^(\d+\.?\d*|\.\d+)$/.test(String(value)) && Number(value) <= 2 ? Number(value) : undefined,
);

export const promptOptions = {
  prompt: {
    type: text,
    placeholder: 'template|@file',
    required: true,
    help: 'what to ask about each row, with {{column}} in it',
  },
  system: { type: anyText, placeholder: 'template|@file', help: 'the system message' },
  model: {
    type: text,
    placeholder: 'provider:name',
    required: true,
    help: 'a model of openai, azure, anthropic, gemini, bedrock, vertex, mistral or ollama, such as openai:gpt-6-luna',
  },
  baseUrl: { type: httpUrl, help: 'another server, such as http://localhost:8000/v1 for an OpenAI-compatible one' },
  ...keyOptions,
  ...attachOptions,
  field: {
    type: namedTexts,
    placeholder: 'name:type',
    help: 'a column for the model to fill in; type? lets it be null; may be repeated (default: `answer`, as text)',
  },
  schema: {
    type: text,
    placeholder: 'file',
    isPath: true,
    help: 'a JSON Schema with descriptions, in place of --field',
  },
  effort: {
    type: oneOf(EFFORTS),
    placeholder: 'level',
    help: `how hard the model reasons: ${EFFORTS.join(', ')} (default: the model's own)`,
  },
  temperature: { type: temperature, help: "the model's own unless given" },
  maxTokens: { type: wholeNumber(1), default: '1024', help: 'the longest answer, reasoning included' },
  maxChars: { type: wholeNumber(1), help: "clip each column's value to N code points" },
  ...extraOptions,
  ...batchApiOptions,
} satisfies Declarations;
