import type { Price, TokenCounter } from '../../engine/plugin.js';
import { guessTokens, loadTokenCounter, mostTokens } from '../providers/tokens.js';
import type { Input, Wording } from './wording.js';

/** What marks the roles and the start of the answer, as OpenAI counts it. */
const USUAL_FRAME_TOKENS = 8;
/** A server's chat template can hold a system message of its own. */
const MAX_FRAME_TOKENS = 256;
/** A provider shows the model the schema in a layout of its own, with instructions. */
const mostSchemaTokens = (schema: string): number => (schema ? 512 + 2 * mostTokens(schema) : 0);

export function meterOf(
  wording: Wording,
  { schema, maxTokens, price }: { schema?: object; maxTokens: number; price?: Price },
): TokenCounter<Input> {
  const schemaText = schema ? JSON.stringify(schema) : '';
  const counting = (count: (text: string) => number, fixed = USUAL_FRAME_TOKENS + count(schemaText)) => {
    return (input: Input): number => {
      const { system = '', user } = wording.messages(input);
      return fixed + count(system) + count(user);
    };
  };
  const mostInput = counting(mostTokens, MAX_FRAME_TOKENS + mostSchemaTokens(schemaText));
  return {
    estimate: counting(guessTokens),
    atMost: (input) => ({ input: mostInput(input), output: maxTokens }),
    loadCounter: async () => ({ count: counting(await loadTokenCounter('chat')) }),
    price,
  };
}
