import type { Attachment, MediaRules } from '../attach/attachment.js';
import { beforeBase64, COMMON_IMAGES, claudeTokens, MB, PDF } from './media-tokens.js';
import type { ChatApi, Provider, Reply } from './provider.js';
import {
  at,
  contentParts,
  countAt,
  isTextPart,
  joinParts,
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
  ['refusal', 'refused'],
]);

export const VERSION = '2026-10-21';

const MAX_REQUEST_BYTES = beforeBase64(32 * MB);

/** The clouds take smaller images. */
export const claudeMedia = (model: string, maxImageBase64 = 10 * 2 ** 20): MediaRules => ({
  types: [...COMMON_IMAGES, PDF],
  maxBytes: { image: beforeBase64(maxImageBase64), pdf: MAX_REQUEST_BYTES },
  maxTotalBytes: MAX_REQUEST_BYTES,
  maxFiles: 600,
  maxPages: 600,
  maxSide: 8000,
  tokens: claudeTokens(model),
});

const filePart = ({ kind, type, base64 }: Attachment): object => ({
  type: kind === 'pdf' ? 'document' : 'image',
  source: { type: 'base64', media_type: type, data: base64 },
});

export const chat: ChatApi = {
  path: () => '/v1/messages',
  headers: { 'anthropic-version': VERSION },
  lacksTemperature: true,
  efforts: ['none', 'low', 'medium', 'high', 'xhigh', 'max'],
  maxOptionalFields: 16,
  media: (model) => claudeMedia(model),
  body(request) {
    const { model, system, shared, user, attachments, schema, maxTokens } = request;
    const effort = request.effort === 'none' ? undefined : request.effort;
    return {
      model,
      system: shared
        ? systemParts(request, (text) => [{ type: 'text', text, cache_control: { type: 'ephemeral' } }])
        : system,
      messages: [{ role: 'user', content: attachments?.length ? contentParts(user, attachments, filePart) : user }],
      max_tokens: maxTokens,
      thinking: request.effort === 'none' ? { type: 'disabled' } : undefined,
      output_config: (schema ?? effort) && { format: schema && { type: 'json_schema', schema }, effort },
    };
  },
  parseResponse(answer) {
    const stop = textAt(answer, 'stop_reason');
    const usage = at(answer, 'usage');
    return {
      text: joinParts(at(answer, 'content'), isTextPart),
      finishReason: FINISH_REASONS.get(stop) ?? 'aborted',
      reason: textAt(answer, 'stop_details', 'explanation') ?? textAt(answer, 'stop_details', 'category') ?? stop,
      usage: usageOf(
        sumOf(usage, 'input_tokens', 'cache_creation_input_tokens', 'cache_read_input_tokens'),
        countAt(usage, 'output_tokens'),
        {
          cacheRead: countAt(usage, 'cache_read_input_tokens'),
          cacheWrite: countAt(usage, 'cache_creation_input_tokens'),
          reasoning: countAt(usage, 'output_tokens_details', 'thinking_tokens'),
        },
      ),
    };
  },
};

export const anthropic: Provider = {
  name: 'anthropic',
  baseUrl: 'https://api.anthropic.com',
  baseUrlVariable: 'ANTHROPIC_BASE_URL',
  hosts: /^api\.anthropic\.com$/,
  keyVariables: ['ANTHROPIC_API_KEY'],
  rules: [
    { pattern: /"error_code":\s*"\w+_spend_limit_reached"/, means: 'no-credit' },
    { status: 400, pattern: /credit balance is too low|specified (\w+ )?API usage limits/, means: 'no-credit' },
    {
      status: 400,
      pattern: /"organization_(on_hold|disabled)"|organization has been disabled/,
      means: 'account-disabled',
    },
    { status: 400, pattern: /"message":\s*"(output_config|max_tokens|thinking)[.:]/, means: 'bad-options' },
    { status: 400, pattern: /does not support the effort|Extra inputs are not permitted/, means: 'bad-options' },
  ],
  chat,
  loadBatchProtocol: async (http, target) => (await import('./batch/anthropic.js')).anthropicBatches(http, target),
};
