import { readEmbeddings } from './openai.js';
import type { Provider } from './provider.js';

export const mistral: Provider = {
  name: 'mistral',
  baseUrl: 'https://api.mistral.ai',
  hosts: /^api\.mistral\.ai$/,
  keyVariables: ['MISTRAL_API_KEY'],
  rules: [{ status: 400, pattern: /"type":\s*"invalid_model"/, means: 'bad-options' }],
  embeddings: {
    path: () => '/v1/embeddings',
    // The limit is 16,384 tokens. Ours are estimated, so this leaves a margin.
    batch: { size: 128, maxSize: 512, maxTokens: 12_000 },
    body: ({ model, texts, dimensions }) => ({ model, input: texts, output_dimension: dimensions }),
    parseResponse: readEmbeddings,
  },
};
