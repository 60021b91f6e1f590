import type { Price } from '../engine/plugin.js';

/** List prices in US dollars for a million tokens, as pydantic/genai-prices gave them on 2026-08-21. */
const LIST_PRICES: Record<string, Price> = {
  'openai:text-embedding-3-small': { input: 0.02 },
  'openai:text-embedding-3-large': { input: 0.13 },
  'openai:text-embedding-ada-002': { input: 0.1 },
};

export const listPrice = (provider: string, model: string): Price | undefined => LIST_PRICES[`${provider}:${model}`];
