import { type Attachment, dataUrlOf } from '../attach/attachment.js';
import { COMMON_IMAGES, GUESSED_TOKENS, MB, PDF } from './media-tokens.js';
import { chat, imagePart, messageList, readEmbeddings } from './openai.js';
import type { Provider } from './provider.js';

function filePart(file: Attachment): object {
  if (file.kind === 'image') return imagePart(file);
  if (file.kind === 'pdf') return { type: 'document_url', document_url: dataUrlOf(file) };
  return { type: 'input_audio', input_audio: file.base64 };
}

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
    media: () => ({
      types: [...COMMON_IMAGES, PDF, 'audio/wav', 'audio/mpeg'],
      maxBytes: { image: 10 * MB, pdf: 50 * MB, audio: 50 * MB },
      ...GUESSED_TOKENS,
    }),
    // It has only the older name for the cap on tokens.
    body: (request) => ({ ...chat.body({ ...request, isOwnHost: false }), messages: messageList(request, filePart) }),
  },
  loadBatchProtocol: async (...given) => (await import('./batch/mistral.js')).mistralBatches(...given),
};
