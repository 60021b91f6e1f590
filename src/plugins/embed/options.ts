import { httpUrl, oneOf, text, wholeNumber } from '../../common/option-types.js';
import type { Declarations } from '../../common/options.js';
import { textOptions } from '../../common/text.js';
import { attachOptions } from '../attach/options.js';
import { batchApiOptions, extraOptions, INPUT_TYPES, keyOptions } from '../providers/options.js';

export const embedOptions = {
  ...textOptions,
  template: { type: text, placeholder: 'template|@file', help: 'the text, with {{column}} in it, in place of --text' },
  ...attachOptions,
  model: {
    type: text,
    placeholder: 'provider:name',
    default: 'local:Xenova/all-MiniLM-L6-v2',
    help: 'local:<hub id or folder>, or a model of openai, azure, gemini, bedrock, vertex, ollama, voyage, cohere or mistral',
  },
  baseUrl: { type: httpUrl, help: 'another server, such as http://localhost:8000/v1 for an OpenAI-compatible one' },
  ...keyOptions,
  dimensions: { type: wholeNumber(1), help: 'the length of the vectors, for models that can shorten them' },
  inputType: {
    type: oneOf(INPUT_TYPES),
    help: `for models that tell them apart: ${INPUT_TYPES.join(', ')} (default: document)`,
  },
  ...extraOptions,
  ...batchApiOptions,
} satisfies Declarations;
