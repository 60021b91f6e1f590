import type { Provider, Reply } from './provider.js';
import { at, countAt, isTextPart, joinParts, sumOf, textAt, usageOf } from './response-utils.js';

const FINISH_REASONS = new Map<string | undefined, Reply['finishReason']>([
  ['end_turn', 'complete'],
  ['stop_sequence', 'complete'],
  ['max_tokens', 'out-of-tokens'],
  ['model_context_window_exceeded', 'out-of-context'],
  ['refusal', 'refused'],
]);

export const anthropic: Provider = {
  name: 'anthropic',
  baseUrl: 'https://api.anthropic.com',
  baseUrlVariable: 'ANTHROPIC_BASE_URL',
  hosts: /^api\.anthropic\.com$/,
  keyVariables: ['ANTHROPIC_API_KEY'],
  headers: { 'anthropic-version': '2026-10-21' },
  rules: [
    { pattern: /"error_code":\s*"\w+_spend_limit_reached"/, means: 'no-credit' },
    { status: 400, pattern: /credit balance is too low|specified (\w+ )?API usage limits/, means: 'no-credit' },
    { status: 400, pattern: /"message":\s*"(output_config|max_tokens)[.:]/, means: 'bad-options' },
  ],
  chat: {
    path: () => '/v1/messages',
    lacksTemperature: true,
    maxOptionalFields: 16,
    body: ({ model, system, user, schema, maxTokens }) => ({
      model,
      system,
      messages: [{ role: 'user', content: user }],
      max_tokens: maxTokens,
      output_config: schema && { format: { type: 'json_schema', schema } },
    }),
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
        ),
      };
    },
  },
};
