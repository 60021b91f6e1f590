import { type Attachment, dataUrlOf } from '../attach/attachment.js';
import { COMMON_IMAGES, MB, pixels } from './media-tokens.js';
import { readEmbeddings } from './openai.js';
import type { EmbeddingApi, Provider } from './provider.js';
import { contentParts } from './response-utils.js';

const forText: EmbeddingApi = {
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
};

const imagePart = (file: Attachment): object => ({ type: 'image_base64', image_base64: dataUrlOf(file) });

const multimodal: EmbeddingApi = {
  ...forText,
  path: () => '/v1/multimodalembeddings',
  media: () => ({
    types: COMMON_IMAGES,
    maxBytes: { image: 20 * MB },
    maxPixels: 16_000_000,
    tokens: pixels(560, 50_000, 2_000_000),
  }),
  body: ({ model, texts, attachments, inputType, dimensions }) => ({
    model,
    inputs: texts.map((text, index) => ({ content: contentParts(text, attachments?.[index], imagePart) })),
    input_type: inputType,
    truncation: false,
    output_dimension: dimensions,
  }),
};

export const voyage: Provider = {
  name: 'voyage',
  priceListId: 'voyageai',
  baseUrl: 'https://api.voyageai.com',
  hosts: /^api\.voyageai\.com$/,
  keyVariables: ['VOYAGE_API_KEY'],
  rules: [{ status: 400, pattern: /"Model \S+ is not supported/, means: 'bad-options' }],
  embeddings: (model) => (model.includes('multimodal') ? multimodal : forText),
};
