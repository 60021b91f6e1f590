import { GUESSED_TOKENS, MB } from './media-tokens.js';
import type { Messages, Provider } from './provider.js';
import { at, countAt, positional, textAt, usageOf } from './response-utils.js';

/** OLLAMA_HOST is also where the server listens, so it may lack a scheme or a port, or be `0.0.0.0`. */
function parseBaseUrlVariable(value: string): string {
  const address = value.replace(/^(https?:\/\/)?(0\.0\.0\.0|(?=:\d+$))/, (_, scheme = '') => `${scheme}127.0.0.1`);
  if (address.includes('://')) return address;
  return `http://${address.replace(/^[^/]*/, (host) => (/:\d+$/.test(host) ? host : `${host}:11434`))}`;
}

const messagesOf = ({ system, user, attachments }: Messages): object[] => [
  ...(system === undefined ? [] : [{ role: 'system', content: system }]),
  { role: 'user', content: user, images: attachments?.length ? attachments.map(({ base64 }) => base64) : undefined },
];

export const ollama: Provider = {
  name: 'ollama',
  baseUrl: 'http://127.0.0.1:11434',
  baseUrlVariable: 'OLLAMA_HOST',
  parseBaseUrlVariable,
  normalizeBaseUrl(base) {
    // That is its imitation of OpenAI, which cannot be asked not to cut text.
    base.pathname = base.pathname.replace(/\/v1\/*$/, '');
  },
  hosts: /^ollama\.com$/,
  keyVariables: ['OLLAMA_API_KEY'],
  isSelfHosted: true,
  rules: [{ status: 400, pattern: /does not support thinking|think value/, means: 'bad-options' }],
  embeddings: {
    path: () => '/api/embed',
    // Few enough for a machine without a GPU to answer within the default timeout.
    batch: { size: 32, maxTokens: 16_000 },
    body: ({ model, texts, dimensions }) => ({ model, input: texts, truncate: false, dimensions }),
    parseResponse: (answer) => ({
      items: positional(at(answer, 'embeddings')),
      tokens: countAt(answer, 'prompt_eval_count'),
    }),
  },
  chat: {
    path: () => '/api/chat',
    efforts: ['none', 'low', 'medium', 'high', 'max'],
    media: () => ({
      types: ['image/png', 'image/jpeg', 'image/webp'],
      maxBytes: { image: 50 * MB },
      ...GUESSED_TOKENS,
    }),
    body: (request) => ({
      model: request.model,
      messages: messagesOf(request),
      stream: false,
      // Either would drop part of the prompt, without a word, when the context is full.
      truncate: false,
      shift: false,
      format: request.schema,
      think: request.effort === 'none' ? false : request.effort,
      options: { num_predict: request.maxTokens, temperature: request.temperature },
    }),
    parseResponse(answer) {
      const reason = textAt(answer, 'error') ?? textAt(answer, 'done_reason');
      const isDone = at(answer, 'done') === true && (reason ?? 'stop') === 'stop';
      return {
        text: textAt(answer, 'message', 'content') ?? '',
        finishReason: reason === 'length' ? 'out-of-tokens' : isDone ? 'complete' : 'aborted',
        reason,
        usage: usageOf(countAt(answer, 'prompt_eval_count'), countAt(answer, 'eval_count')),
      };
    },
  },
};
