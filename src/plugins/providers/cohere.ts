import { dataUrlOf, type MediaRules } from '../attach/attachment.js';
import { COMMON_IMAGES, MB, pixels } from './media-tokens.js';
import { imagePart } from './openai.js';
import type { EmbeddingApi, EmbedRequest, Provider } from './provider.js';
import { at, contentParts, countAt, positional, sumOf } from './response-utils.js';

const isV3 = (model: string): boolean => /-v3\b/.test(model);

function media(model: string): MediaRules | undefined {
  if (/-v2\b/.test(model)) return undefined;
  const common = { types: COMMON_IMAGES, tokens: pixels(160, 3136, 2_458_624) };
  if (isV3(model)) return { ...common, maxBytes: { image: 5 * MB }, maxFiles: 1, takesNoText: true };
  return { ...common, maxBytes: { image: 20 * MB }, maxTotalBytes: 20 * MB };
}

function inputsOf({ model, texts, attachments }: EmbedRequest): object {
  if (!attachments) return { texts };
  if (isV3(model)) return { images: attachments.flat().map(dataUrlOf), input_type: 'image' };
  return { inputs: texts.map((text, index) => ({ content: contentParts(text, attachments[index], imagePart) })) };
}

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
  media,
  body: (request) => ({
    model: request.model,
    input_type: request.inputType,
    ...inputsOf(request),
    embedding_types: ['float'],
    truncate: 'NONE',
    output_dimension: request.dimensions,
  }),
  parseResponse: (answer) => ({
    items: positional(at(answer, 'embeddings', 'float')),
    tokens: sumOf(at(answer, 'meta', 'billed_units'), 'input_tokens', 'image_tokens'),
    image: countAt(answer, 'meta', 'billed_units', 'image_tokens'),
  }),
};

export const cohere: Provider = {
  name: 'cohere',
  baseUrl: 'https://api.cohere.com',
  hosts: /^api\.cohere\.(com|ai)$/,
  keyVariables: ['CO_API_KEY', 'COHERE_API_KEY'],
  embeddings: cohereEmbeddings,
};
