import type { Price, TokenCounter } from '../../engine/plugin.js';
import { estimateTokens, loadTokenCounter, tokenUpperBound } from '../providers/tokens.js';
import type { Input, PromptTemplate } from './template.js';

/** What marks the roles and the start of the answer, as OpenAI counts it. */
const USUAL_FRAME_TOKENS = 8;
/** A server's chat template can hold a system message of its own. */
const MAX_FRAME_TOKENS = 256;
/** A provider shows the model the schema in a layout of its own, with instructions. */
const maxSchemaTokens = (schema: string): number => (schema ? 512 + 2 * tokenUpperBound(schema) : 0);

export function tokenCounterOf(
  template: PromptTemplate,
  { schema, maxTokens, price }: { schema?: object; maxTokens: number; price?: Price },
): TokenCounter<Input> {
  const schemaText = schema ? JSON.stringify(schema) : '';
  const counting = (count: (text: string) => number, fixed = USUAL_FRAME_TOKENS + count(schemaText)) => {
    return (input: Input): number => {
      const { system = '', user } = template.messages(input);
      return fixed + count(system) + count(user);
    };
  };
  const maxInput = counting(tokenUpperBound, MAX_FRAME_TOKENS + maxSchemaTokens(schemaText));
  return {
    estimate: counting(estimateTokens),
    atMost: (input) => ({ input: maxInput(input), output: maxTokens }),
    loadCounter: async () => ({ count: counting(await loadTokenCounter('chat')) }),
    price,
  };
}
