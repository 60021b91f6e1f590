import type { Provider, Reply } from './provider.js';
import { at, countAt, joinParts, positional, sumOf, textAt, usageOf } from './response-utils.js';

const REFUSED = /SAFETY|RECITATION|BLOCKLIST|PROHIBITED_CONTENT|SPII/;

const bareName = (model: string): string => model.replace(/^models\//, '');

const pathTo = (method: string) => (model: string) => `/v1beta/models/${encodeURIComponent(bareName(model))}:${method}`;

const contentOf = (text: string): object => ({ role: 'user', parts: [{ text }] });

function finishReasonOf(finish = ''): Reply['finishReason'] {
  if (finish === 'STOP') return 'complete';
  if (finish === 'MAX_TOKENS' || finish === 'CONTINUATION') return 'out-of-tokens';
  return REFUSED.test(finish) ? 'refused' : 'aborted';
}

export const gemini: Provider = {
  name: 'gemini',
  baseUrl: 'https://generativelanguage.googleapis.com',
  baseUrlVariable: 'GOOGLE_GEMINI_BASE_URL',
  hosts: /^generativelanguage\.googleapis\.com$/,
  keyVariables: ['GOOGLE_API_KEY', 'GEMINI_API_KEY'],
  keyHeader: 'x-goog-api-key',
  isToken: (key) => key.startsWith('ya29.'),
  // Both come with a short `retryDelay`, like a limit that soon passes.
  rules: [
    { status: 429, pattern: /\blimit: 0\b|"quotaValue":\s*"0"/, means: 'no-credit' },
    { status: 429, pattern: /"quotaId":\s*"[^"]*PerDay/, means: 'daily-quota-exhausted' },
  ],
  embeddings: {
    path: pathTo('batchEmbedContents'),
    batch: { size: 100, maxSize: 100, maxTokens: 200_000 },
    inputTypes: {
      document: 'RETRIEVAL_DOCUMENT',
      query: 'RETRIEVAL_QUERY',
      classification: 'CLASSIFICATION',
      clustering: 'CLUSTERING',
      similarity: 'SEMANTIC_SIMILARITY',
    },
    addedTokens: 16,
    truncatesAtTokens: (model) => (model.includes('embedding-2') ? 8192 : 2048),
    body: ({ model, texts, inputType, dimensions }) => ({
      requests: texts.map((text) => ({
        model: `models/${bareName(model)}`,
        content: contentOf(text),
        taskType: inputType,
        outputDimensionality: dimensions,
      })),
    }),
    parseResponse: (answer) => ({
      items: positional(at(answer, 'embeddings'), 'values'),
      tokens: countAt(answer, 'usageMetadata', 'promptTokenCount'),
    }),
  },
  chat: {
    path: pathTo('generateContent'),
    body: ({ system, user, schema, temperature, maxTokens }) => ({
      contents: [contentOf(user)],
      systemInstruction: system && contentOf(system),
      generationConfig: {
        maxOutputTokens: maxTokens,
        temperature,
        responseMimeType: schema && 'application/json',
        responseJsonSchema: schema,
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
        usage: usageOf(countAt(usage, 'promptTokenCount'), sumOf(usage, 'candidatesTokenCount', 'thoughtsTokenCount')),
      };
    },
  },
};
