import type { Price, Usage } from '../plugin.js';

/** What writing to a prompt cache costs at OpenAI and Anthropic, as a multiple of the input price. */
const USUAL_CACHE_WRITE = 1.25;

/** In US dollars, for the usage of one request. */
export function costOf(usage: Usage, price: Price | undefined): number {
  if (!price) return 0;
  const { input, output = 0, cacheRead = 0, cacheWrite = 0, image = 0, audio = 0, reasoning = 0 } = usage;
  const tier = price.tiers?.findLast(({ above }) => input > above) ?? price;
  const outputPrice = tier.output ?? tier.input;
  const inputCost =
    Math.max(0, input - cacheRead - cacheWrite) * tier.input +
    cacheRead * (tier.cacheRead ?? tier.input) +
    cacheWrite * (tier.cacheWrite ?? USUAL_CACHE_WRITE * tier.input) +
    image * ((tier.image ?? tier.input) - tier.input) +
    audio * ((tier.audio ?? tier.input) - tier.input);
  const outputCost = Math.max(0, output - reasoning) * outputPrice + reasoning * (tier.reasoning ?? outputPrice);
  return (inputCost + outputCost) / 1e6;
}

/** The most that a request can cost which uses no more than this, whatever kinds of token the service counts. */
export const maxCostOf = (atMost: Usage, price: Price | undefined): number =>
  Math.max(
    costOf({ ...atMost, reasoning: atMost.output }, price),
    costOf(atMost, price),
    costOf({ ...atMost, cacheRead: 0, cacheWrite: 0, reasoning: 0 }, price),
  );
