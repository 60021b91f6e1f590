import { sum } from '../../common/collections.js';
import type { Attachment, MediaRules } from '../attach/attachment.js';
import { mergeExtra } from './extra.js';
import { beforeBase64, geminiTokens, MB, PDF } from './media-tokens.js';
import type { Effort } from './options.js';
import type { ChatApi, ChatRequest, EmbeddingApi, MediaUsage, Provider, Reply } from './provider.js';
import { at, contentParts, countAt, joinParts, listAt, positional, sumOf, textAt, usageOf } from './response-utils.js';

const REFUSED = /SAFETY|RECITATION|BLOCKLIST|PROHIBITED_CONTENT|SPII/;

const TASK_TYPES = {
  document: 'RETRIEVAL_DOCUMENT',
  query: 'RETRIEVAL_QUERY',
  classification: 'CLASSIFICATION',
  clustering: 'CLUSTERING',
  similarity: 'SEMANTIC_SIMILARITY',
};

const TASK_PREFIXES = {
  [TASK_TYPES.document]: 'title: none | text: ',
  [TASK_TYPES.query]: 'task: search result | query: ',
  [TASK_TYPES.classification]: 'task: classification | query: ',
  [TASK_TYPES.clustering]: 'task: clustering | query: ',
  [TASK_TYPES.similarity]: 'task: sentence similarity | query: ',
};

/** For models before Gemini 3, which have no levels. Google's OpenAI-compatible API takes the same numbers. */
const THINKING_BUDGETS: Partial<Record<Effort, number>> = { none: 0, minimal: 1024, low: 1024, medium: 8192 };
const MAX_THINKING_BUDGET = 24_576;

const bareName = (model: string): string => model.replace(/^models\//, '');

const pathTo = (method: string) => (model: string) => `/v1beta/models/${encodeURIComponent(bareName(model))}:${method}`;

export const contentOf = (text: string, attachments?: readonly Attachment[]): object => ({
  role: 'user',
  parts: contentParts(
    text,
    attachments,
    ({ type, base64 }) => ({ inlineData: { mimeType: type, data: base64 } }),
    (text) => ({ text }),
  ),
});

const MAX_REQUEST_BYTES = beforeBase64(100 * MB);
const SIZES = {
  maxBytes: { image: MAX_REQUEST_BYTES, pdf: 50 * MB, audio: MAX_REQUEST_BYTES },
  maxTotalBytes: MAX_REQUEST_BYTES,
};
const EMBEDDED_TYPES = ['image/png', 'image/jpeg', PDF, 'audio/wav', 'audio/mpeg'];

const embeddedMedia = (model: string): MediaRules => ({
  ...{ ...SIZES, types: EMBEDDED_TYPES, tokens: geminiTokens(model) },
  ...{ maxFiles: 6, maxPages: 6, maxSeconds: 180 },
});

export function mediaUsageOf(answer: object): MediaUsage {
  // The SDK does not show which spelling the answers for embeddings have.
  const details = ['promptTokensDetails', 'promptTokenDetails'].flatMap((key) => listAt(answer, 'usageMetadata', key));
  const count = (modality: RegExp): number | undefined =>
    sum(details, (each) => (modality.test(textAt(each, 'modality') ?? '') && countAt(each, 'tokenCount')) || 0) ||
    undefined;
  return { image: count(/IMAGE|DOCUMENT/), audio: count(/AUDIO/) };
}

/** What holds for one of Google's embedding models, at Vertex AI too. */
export function modelTraits(model: string): Omit<EmbeddingApi, 'path' | 'batch' | 'body' | 'parseResponse'> {
  const takesTaskInText = /gemini-embedding-[2-9]/.test(model);
  return {
    inputTypes: TASK_TYPES,
    prefixes: takesTaskInText ? TASK_PREFIXES : undefined,
    media: takesTaskInText ? embeddedMedia : undefined,
    addedTokens: 16,
    truncatesAtTokens: takesTaskInText ? 8192 : 2048,
    shortensWithoutScaling: !takesTaskInText,
  };
}

const embeddings = (model: string): EmbeddingApi => ({
  ...modelTraits(model),
  path: pathTo('batchEmbedContents'),
  batch: { size: 100, maxSize: 100, maxTokens: 200_000 },
  body: ({ texts, attachments, inputType, dimensions }) => ({
    requests: texts.map((text, index) => ({
      model: `models/${bareName(model)}`,
      content: contentOf(text, attachments?.[index]),
      taskType: inputType,
      outputDimensionality: dimensions,
    })),
  }),
  withExtra: (body, extra) => ({ requests: (at(body, 'requests') as object[]).map((each) => mergeExtra(each, extra)) }),
  parseResponse: (answer) => ({
    items: positional(at(answer, 'embeddings'), 'values'),
    tokens: countAt(answer, 'usageMetadata', 'promptTokenCount'),
    ...mediaUsageOf(answer),
  }),
});

function thinkingConfigOf({ model, effort }: ChatRequest): object | undefined {
  if (!effort) return undefined;
  const hasLevels = effort !== 'none' && !/gemini-[12]\./.test(model);
  return hasLevels
    ? { thinkingLevel: effort.toUpperCase() }
    : { thinkingBudget: THINKING_BUDGETS[effort] ?? MAX_THINKING_BUDGET };
}

function finishReasonOf(finish = ''): Reply['finishReason'] {
  if (finish === 'STOP') return 'complete';
  if (finish === 'MAX_TOKENS' || finish === 'CONTINUATION') return 'out-of-tokens';
  return REFUSED.test(finish) ? 'refused' : 'aborted';
}

export const chat: ChatApi = {
  path: pathTo('generateContent'),
  efforts: ['none', 'minimal', 'low', 'medium', 'high', 'xhigh'],
  media: (model) => ({
    ...SIZES,
    types: [
      ...EMBEDDED_TYPES,
      'image/webp',
      'audio/aac',
      'audio/ogg',
      'audio/flac',
      'audio/aiff',
      'image/heic',
      'image/heif',
    ],
    maxPages: 1000,
    tokens: geminiTokens(model),
  }),
  body: (request) => ({
    contents: [contentOf(request.user, request.attachments)],
    systemInstruction: request.system && contentOf(request.system),
    generationConfig: {
      maxOutputTokens: request.maxTokens,
      temperature: request.temperature,
      responseMimeType: request.schema && 'application/json',
      responseJsonSchema: request.schema,
      thinkingConfig: thinkingConfigOf(request),
    },
  }),
  parseResponse(answer) {
    const blocked = textAt(answer, 'promptFeedback', 'blockReason');
    const finish = textAt(answer, 'candidates', 0, 'finishReason');
    const usage = at(answer, 'usageMetadata');
    return {
      text: joinParts(at(answer, 'candidates', 0, 'content', 'parts'), (part) => !at(part, 'thought')),
      finishReason: blocked ? 'refused' : finishReasonOf(finish),
      reason: blocked ?? finish,
      // A count of zero is left out.
      usage: usageOf(countAt(usage, 'promptTokenCount'), sumOf(usage, 'candidatesTokenCount', 'thoughtsTokenCount'), {
        cacheRead: countAt(usage, 'cachedContentTokenCount'),
        reasoning: countAt(usage, 'thoughtsTokenCount'),
        ...mediaUsageOf(answer),
      }),
    };
  },
};

export const gemini: Provider = {
  name: 'gemini',
  priceListId: 'google',
  baseUrl: 'https://generativelanguage.googleapis.com',
  baseUrlVariable: 'GOOGLE_GEMINI_BASE_URL',
  hosts: /^generativelanguage\.googleapis\.com$/,
  keyVariables: ['GOOGLE_API_KEY', 'GEMINI_API_KEY'],
  keyHeader: 'x-goog-api-key',
  isToken: (key) => key.startsWith('ya29.'),
  rules: [
    // These look like a limit that soon passes, and some come with a short `retryDelay`.
    {
      status: 429,
      pattern: /credits are depleted|spend(ing)? cap|\blimit: 0\b|"quotaValue":\s*"0"/,
      means: 'no-credit',
    },
    { status: 429, pattern: /"quotaId":\s*"[^"]*PerDay/, means: 'daily-quota-exhausted' },
    { status: 400, pattern: /thinking.?(level|budget)|Budget \d+ is invalid|Unknown name \\"/i, means: 'bad-options' },
  ],
  embeddings,
  chat,
  loadBatchProtocol: async (...given) => (await import('./batch/gemini.js')).geminiBatches(...given),
};
