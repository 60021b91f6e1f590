import { type Attachment, dataUrlOf, formatOf } from '../attach/attachment.js';
import { COMMON_IMAGES, MB, openAiTokens, PDF } from './media-tokens.js';
import { EFFORTS } from './options.js';
import type { ChatApi, ChatRequest, EmbeddingApi, Messages, Provider, Reply } from './provider.js';
import { at, contentParts, countAt, isTextPart, joinParts, systemParts, textAt, usageOf } from './response-utils.js';

const FINISH_REASONS = new Map<string | undefined, Reply['finishReason']>([
  ['length', 'out-of-tokens'],
  ['content_filter', 'refused'],
  // The rest are from compatible servers, which also have many words for success.
  ['model_length', 'out-of-context'],
  ['error', 'aborted'],
  ['abort', 'aborted'],
  ['insufficient_system_resource', 'aborted'],
]);

export const imagePart = (file: Attachment): object => ({ type: 'image_url', image_url: { url: dataUrlOf(file) } });

function filePart(file: Attachment, index: number): object {
  if (file.kind === 'image') return imagePart(file);
  // Not the file's own name, which is no part of the cache key.
  if (file.kind === 'pdf')
    return { type: 'file', file: { filename: `document-${index + 1}.pdf`, file_data: dataUrlOf(file) } };
  return { type: 'input_audio', input_audio: { data: file.base64, format: formatOf(file) } };
}

export const messageList = ({ system, user, attachments }: Messages, partOf = filePart): object[] => [
  ...(system === undefined ? [] : [{ role: 'system', content: system }]),
  { role: 'user', content: attachments?.length ? contentParts(user, attachments, partOf) : user },
];

export const readEmbeddings: EmbeddingApi['parseResponse'] = (answer) => ({
  items: at(answer, 'data'),
  tokens: countAt(answer, 'usage', 'prompt_tokens') ?? countAt(answer, 'usage', 'total_tokens'),
});

export const embeddings: EmbeddingApi = {
  path: () => '/embeddings',
  batch: { size: 256, maxSize: 2048, maxTokens: 300_000 },
  body: ({ model, texts, dimensions }) => ({ model, input: texts, encoding_format: 'base64', dimensions }),
  parseResponse: readEmbeddings,
};

/** OpenAI's reasoning models refuse the old name. Some other servers ignore the new one, and cost then has no bound. */
const capName = ({ isOwnHost, model }: ChatRequest): string =>
  isOwnHost || /^(gpt-\d|o\d)/.test(model) ? 'max_completion_tokens' : 'max_tokens';

export const chat: ChatApi = {
  path: () => '/chat/completions',
  efforts: EFFORTS,
  media: (model) => ({
    types: [...COMMON_IMAGES, PDF, 'audio/wav', 'audio/mpeg'],
    maxBytes: { image: 50 * MB, pdf: 50 * MB, audio: 50 * MB },
    maxFiles: 1500,
    ...openAiTokens(model),
  }),
  body: (request) => ({
    model: request.model,
    messages: messageList(request),
    [capName(request)]: request.maxTokens,
    temperature: request.temperature,
    reasoning_effort: request.effort,
    response_format: request.schema && {
      type: 'json_schema',
      json_schema: { name: 'answer', strict: true, schema: request.schema },
    },
  }),
  parseResponse(answer) {
    const message = at(answer, 'choices', 0, 'message');
    const finish = textAt(answer, 'choices', 0, 'finish_reason');
    const refusal = textAt(message, 'refusal');
    const [input, output, total = 0] = ['prompt', 'completion', 'total'].map((part) =>
      countAt(answer, 'usage', `${part}_tokens`),
    );
    return {
      text: textAt(message, 'content') ?? joinParts(at(message, 'content'), isTextPart),
      finishReason: refusal ? 'refused' : message ? (FINISH_REASONS.get(finish) ?? 'complete') : 'aborted',
      reason: refusal || (textAt(answer, 'error', 'message') ?? finish),
      // Some compatible servers count reasoning in the total only.
      usage: usageOf(input, output === undefined ? undefined : Math.max(output, total - (input ?? 0)), {
        cacheRead: countAt(answer, 'usage', 'prompt_tokens_details', 'cached_tokens'),
        cacheWrite: countAt(answer, 'usage', 'prompt_tokens_details', 'cache_write_tokens'),
        audio: countAt(answer, 'usage', 'prompt_tokens_details', 'audio_tokens'),
        reasoning: countAt(answer, 'usage', 'completion_tokens_details', 'reasoning_tokens'),
      }),
    };
  },
};

/** Older models cache a shared start by themselves. From GPT-5.6 on, each whole prompt would be written, at a higher price. */
function withCacheBreakpoint(request: ChatRequest): object | undefined {
  if (!request.shared || !(Number(/^gpt-(\d+(\.\d+)?)/.exec(request.model)?.[1]) >= 5.6)) return undefined;
  const explicit = { mode: 'explicit' };
  const content = systemParts(request, (text) => [{ type: 'text', text, prompt_cache_breakpoint: explicit }]);
  return {
    messages: [{ role: 'system', content }, ...messageList({ ...request, system: undefined })],
    prompt_cache_options: explicit,
  };
}

export const openai: Provider = {
  name: 'openai',
  baseUrl: 'https://api.openai.com/v1',
  baseUrlVariable: 'OPENAI_BASE_URL',
  hosts: /(^|\.)api\.openai\.com$/,
  keyVariables: ['OPENAI_API_KEY'],
  rules: [
    {
      status: 400,
      pattern: /"code":\s*"(unsupported_(parameter|value)|unknown_parameter|invalid_json_schema)"/,
      means: 'bad-options',
    },
    { status: 400, pattern: /Unrecognized request argument/, means: 'bad-options' },
    {
      status: 400,
      pattern: /"param":\s*"(temperature|response_format|reasoning_effort|service_tier)"/,
      means: 'bad-options',
    },
  ],
  embeddings,
  chat: { ...chat, body: (request) => ({ ...chat.body(request), ...withCacheBreakpoint(request) }) },
  loadBatchProtocol: async (...given) => (await import('./batch/openai.js')).openAiBatches(...given),
};
