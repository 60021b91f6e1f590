import { type JsonObject, toJson } from '../../common/json.js';
import type { TokenCounter } from '../../engine/plugin.js';
import type { Attachments } from '../attach/attachments.js';
import { estimateTokens, loadTokenCounter, tokenUpperBound } from '../providers/tokens.js';
import type { Input, PromptTemplate } from './template.js';

/** What marks the roles and the start of the answer, as OpenAI counts it. */
const USUAL_FRAME_TOKENS = 8;
/** A server's chat template can hold a system message of its own. */
const MAX_FRAME_TOKENS = 256;
/** No provider writes a shorter prompt to its cache. */
const MIN_WRITTEN_TOKENS = 512;
/** A provider shows the model the schema in a layout of its own, with instructions. */
const maxSchemaTokens = (schema: string): number => (schema ? 512 + 2 * tokenUpperBound(schema) : 0);

export function tokenCounterOf(
  template: PromptTemplate,
  attached: Attachments | undefined,
  { schema, extra, maxTokens }: { schema?: object; extra?: JsonObject; maxTokens: number },
): TokenCounter<Input> {
  const schemaText = schema ? JSON.stringify(schema) : '';
  const counting = (count: (text: string) => number, fixed = USUAL_FRAME_TOKENS + count(schemaText)) => {
    return (input: Input): number => {
      const { system = '', user } = template.messages(input);
      return fixed + count(system) + count(user);
    };
  };
  // Some extra fields, such as tools, are shown to the model.
  const maxExtra = extra ? 2 * tokenUpperBound(toJson(extra)) : 0;
  const maxInput = counting(tokenUpperBound, MAX_FRAME_TOKENS + maxSchemaTokens(schemaText) + maxExtra);
  const withMedia = (count: (input: Input) => number) => (input: Input) =>
    count(input) + (attached?.tokensOf(input.attachments) ?? 0);
  return {
    estimate: withMedia(counting(estimateTokens)),
    atMost(input) {
      const media = attached?.usageOf(input.attachments);
      const tokens = maxInput(input) + (media?.input ?? 0);
      return { ...media, input: tokens, cacheWrite: tokens >= MIN_WRITTEN_TOKENS ? tokens : 0, output: maxTokens };
    },
    loadCounter: async () => ({ count: withMedia(counting(await loadTokenCounter('chat'))) }),
  };
}
