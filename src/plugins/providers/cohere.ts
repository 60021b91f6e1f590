import type { EmbeddingApi, Provider } from './provider.js';
import { at, countAt, positional } from './response-utils.js';

export const cohereEmbeddings: EmbeddingApi = {
  path: () => '/v2/embed',
  batch: { size: 96, maxSize: 96, maxTokens: 100_000 },
  inputTypes: {
    document: 'search_document',
    query: 'search_query',
    classification: 'classification',
    clustering: 'clustering',
  },
  addedTokens: 16,
  body: ({ model, texts, inputType, dimensions }) => ({
    model,
    texts,
    input_type: inputType,
    embedding_types: ['float'],
    truncate: 'NONE',
    output_dimension: dimensions,
  }),
  parseResponse: (answer) => ({
    items: positional(at(answer, 'embeddings', 'float')),
    tokens: countAt(answer, 'meta', 'billed_units', 'input_tokens'),
  }),
};

export const cohere: Provider = {
  name: 'cohere',
  baseUrl: 'https://api.cohere.com',
  hosts: /^api\.cohere\.(com|ai)$/,
  keyVariables: ['CO_API_KEY', 'COHERE_API_KEY'],
  embeddings: cohereEmbeddings,
};
