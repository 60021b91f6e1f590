import { readEmbeddings } from './openai.js';
import type { Provider } from './provider.js';

export const voyage: Provider = {
  name: 'voyage',
  priceListId: 'voyageai',
  baseUrl: 'https://api.voyageai.com',
  hosts: /^api\.voyageai\.com$/,
  keyVariables: ['VOYAGE_API_KEY'],
  rules: [{ status: 400, pattern: /"Model \S+ is not supported/, means: 'bad-options' }],
  embeddings: {
    path: () => '/v1/embeddings',
    // The largest models take 120,000 real tokens, and this is by a guess.
    batch: { size: 128, maxSize: 1000, maxTokens: 90_000 },
    inputTypes: { document: 'document', query: 'query' },
    // The input type becomes a sentence in front of the text.
    addedTokens: 16,
    body: ({ model, texts, inputType, dimensions }) => ({
      model,
      input: texts,
      input_type: inputType,
      truncation: false,
      encoding_format: 'base64',
      output_dimension: dimensions,
    }),
    parseResponse: readEmbeddings,
  },
};
