import { usageError } from '../../common/errors.js';
import { type Attachment, formatOf, type MediaRules } from '../attach/attachment.js';
import { cohereEmbeddings } from './cohere.js';
import { COMMON_IMAGES, claudeTokens, GUESSED_TOKENS, MB, PDF } from './media-tokens.js';
import type { ChatApi, ChatRequest, EmbeddingApi, Provider, Reply } from './provider.js';
import {
  at,
  contentParts,
  countAt,
  joinParts,
  positional,
  sumOf,
  systemParts,
  textAt,
  usageOf,
} from './response-utils.js';

const FINISH_REASONS = new Map<string | undefined, Reply['finishReason']>([
  ['end_turn', 'complete'],
  ['stop_sequence', 'complete'],
  ['max_tokens', 'out-of-tokens'],
  ['model_context_window_exceeded', 'out-of-context'],
  ['content_filtered', 'refused'],
  ['guardrail_intervened', 'refused'],
]);

const pathTo = (action: string) => (model: string) => `/model/${encodeURIComponent(model)}/${action}`;

const titan: EmbeddingApi = {
  path: pathTo('invoke'),
  batch: { size: 1, maxSize: 1 },
  body: ({ texts: [inputText], dimensions }) => ({ inputText, dimensions }),
  parseResponse: (answer) => ({
    items: positional([answer], 'embedding'),
    tokens: countAt(answer, 'inputTextTokenCount'),
  }),
};

const cohere: EmbeddingApi = {
  ...cohereEmbeddings,
  path: pathTo('invoke'),
  body: (request) => ({ ...cohereEmbeddings.body(request), model: undefined }),
  parseResponse: (answer, headers) => ({
    items: positional(at(answer, 'embeddings', 'float') ?? at(answer, 'embeddings')),
    tokens: Number(headers['x-amzn-bedrock-input-token-count']) || undefined,
  }),
};

/** Each maker's models have a request of their own. */
function embeddings(model: string): EmbeddingApi {
  if (/\btitan-embed-(g1-)?text/.test(model)) return titan;
  if (/\bcohere\.embed/.test(model)) return cohere;
  throw usageError(
    `--model: bucketline does not know how Bedrock's ${model} is asked for embeddings.`,
    'Choose a Titan or a Cohere model, such as bedrock:amazon.titan-embed-text-v2:0.',
  );
}

/** Other models refuse a cache point. */
const takesCachePoint = (model: string): boolean => /anthropic\.claude-(?!3|v|instant)|amazon\.nova/.test(model);

function systemOf(request: ChatRequest): object[] | undefined {
  if (request.system === undefined) return undefined;
  if (!request.shared || !takesCachePoint(request.model)) return [{ text: request.system }];
  return systemParts(
    request,
    (text) => [{ text }, { cachePoint: { type: 'default' } }],
    (text) => ({ text }),
  );
}

const media = (model: string): MediaRules => ({
  types: [...COMMON_IMAGES, PDF, 'audio/wav', 'audio/mpeg', 'audio/flac', 'audio/ogg', 'audio/aac'],
  maxBytes: { image: 3.75 * 2 ** 20, pdf: 4.5 * MB, audio: 18 * MB },
  maxFiles: 20,
  maxSide: 8000,
  ...(model.includes('claude') ? { types: [...COMMON_IMAGES, PDF], tokens: claudeTokens(model) } : GUESSED_TOKENS),
});

function filePart(file: Attachment, index: number): object {
  const block = { format: formatOf(file), source: { bytes: file.base64 } };
  return file.kind === 'pdf' ? { document: { ...block, name: `document-${index + 1}` } } : { [file.kind]: block };
}

const chat: ChatApi = {
  path: pathTo('converse'),
  efforts: ['low', 'medium', 'high', 'xhigh', 'max'],
  media,
  body(request) {
    const { user, attachments, schema, temperature, effort, maxTokens } = request;
    const jsonSchema = { name: 'answer', schema: JSON.stringify(schema) };
    const textFormat = schema && { type: 'json_schema', structure: { jsonSchema } };
    return {
      messages: [{ role: 'user', content: contentParts(user, attachments, filePart, (text) => ({ text })) }],
      system: systemOf(request),
      inferenceConfig: { maxTokens, temperature },
      outputConfig: (textFormat ?? effort) && { textFormat, effort },
    };
  },
  parseResponse(answer) {
    const stop = textAt(answer, 'stopReason');
    const usage = at(answer, 'usage');
    return {
      text: joinParts(at(answer, 'output', 'message', 'content'), () => true),
      finishReason: FINISH_REASONS.get(stop) ?? 'aborted',
      reason: stop,
      usage: usageOf(
        sumOf(usage, 'inputTokens', 'cacheReadInputTokens', 'cacheWriteInputTokens'),
        countAt(usage, 'outputTokens'),
        { cacheRead: countAt(usage, 'cacheReadInputTokens'), cacheWrite: countAt(usage, 'cacheWriteInputTokens') },
      ),
    };
  },
};

/** The kind of an error is in a header, and its status is often that of another kind. */
const named =
  (name: RegExp) =>
  ({ headers }: { headers: Record<string, unknown> }): boolean =>
    name.test(String(headers['x-amzn-errortype']));

const aws = () => import('./clouds/aws.js');

export const bedrock: Provider = {
  name: 'bedrock',
  priceListId: 'aws',
  baseUrl: async () => (await aws()).findBedrockUrl(),
  baseUrlVariable: 'AWS_ENDPOINT_URL_BEDROCK_RUNTIME',
  otherVariables: [
    'AWS_REGION',
    'AWS_DEFAULT_REGION',
    'AWS_ACCESS_KEY_ID',
    'AWS_SECRET_ACCESS_KEY',
    'AWS_SESSION_TOKEN',
  ],
  hosts: /(^|\.)bedrock-runtime(-fips)?\.[a-z\d-]+\.((vpce\.)?amazonaws\.com(\.cn)?|api\.aws)$/,
  keyVariables: ['AWS_BEARER_TOKEN_BEDROCK'],
  loadSigner: async (base, secrets) => (await aws()).loadSigner(base, secrets),
  rules: [
    { when: named(/ServiceQuotaExceeded/), means: 'throttled' },
    { status: 400, pattern: /ServiceQuotaExceededException/, means: 'throttled' },
    { status: 429, pattern: /tokens per day/i, means: 'daily-quota-exhausted' },
    // Guardrails answer with a 200, so a 403 is always about the account.
    { status: 403, means: 'bad-key' },
    {
      status: 400,
      pattern: /model identifier is invalid|on-demand throughput isn.t supported/,
      means: 'unknown-model',
    },
    { status: 400, pattern: /doesn.t support|extraneous key/, means: 'bad-options' },
  ],
  embeddings,
  chat,
};
