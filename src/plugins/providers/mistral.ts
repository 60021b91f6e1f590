import { chat, readEmbeddings } from './openai.js';
import type { Provider } from './provider.js';

export const mistral: Provider = {
  name: 'mistral',
  baseUrl: 'https://api.mistral.ai',
  hosts: /^api\.mistral\.ai$/,
  keyVariables: ['MISTRAL_API_KEY'],
  rules: [
    { status: 400, pattern: /"type":\s*"invalid_model"|reasoning_effort/, means: 'bad-options' },
    { status: 422, pattern: /"extra_forbidden"/, means: 'bad-options' },
    // The plan has no requests for this model.
    { status: 429, when: ({ headers }) => headers['x-ratelimit-limit-req-minute'] === '0', means: 'no-credit' },
  ],
  embeddings: {
    path: () => '/v1/embeddings',
    // The limit is 16,384 tokens. Ours are estimated, so this leaves a margin.
    batch: { size: 128, maxSize: 512, maxTokens: 12_000 },
    body: ({ model, texts, dimensions }) => ({ model, input: texts, output_dimension: dimensions }),
    parseResponse: readEmbeddings,
  },
  chat: {
    ...chat,
    path: () => '/v1/chat/completions',
    efforts: ['none', 'minimal', 'low', 'medium', 'high', 'xhigh'],
    // It has only the older name for the cap on tokens.
    body: (request) => chat.body({ ...request, isOwnHost: false }),
  },
  loadBatchProtocol: async (...given) => (await import('./batch/mistral.js')).mistralBatches(...given),
};
