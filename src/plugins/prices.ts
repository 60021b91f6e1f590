import type { Price } from '../engine/plugin.js';

/** List prices in US dollars for a million tokens on 2026-08-21. docs/providers.md has their sources. */
const LIST_PRICES: Record<string, Price> = {
  'openai:text-embedding-3-small': { input: 0.02 },
  'openai:text-embedding-3-large': { input: 0.13 },
  'openai:text-embedding-ada-002': { input: 0.1 },
  'voyage:voyage-4-lite': { input: 0.02 },
  'voyage:voyage-3.5-lite': { input: 0.02 },
  'voyage:voyage-4': { input: 0.06 },
  'voyage:voyage-3.5': { input: 0.06 },
  'voyage:voyage-4-large': { input: 0.12 },
  'voyage:voyage-3-large': { input: 0.18 },
  'voyage:voyage-code-3': { input: 0.18 },
  'cohere:embed-v4.0': { input: 0.12 },
  'cohere:embed-english-v3.0': { input: 0.1 },
  'cohere:embed-multilingual-v3.0': { input: 0.1 },
  'gemini:gemini-embedding-001': { input: 0.15 },
  'gemini:gemini-embedding-2': { input: 0.2 },
  'mistral:mistral-embed': { input: 0.1 },

  'openai:gpt-4o-mini': { input: 0.15, output: 0.6 },
  'openai:gpt-4.1-nano': { input: 0.1, output: 0.4 },
  'openai:gpt-4.1-mini': { input: 0.4, output: 1.6 },
  'openai:gpt-5-nano': { input: 0.05, output: 0.4 },
  'openai:gpt-5-mini': { input: 0.25, output: 2 },
  'openai:gpt-5.4-nano': { input: 0.2, output: 1.25 },
  'openai:gpt-5.4-mini': { input: 0.75, output: 4.5 },
  'anthropic:claude-haiku-4-5': { input: 1, output: 5 },
  'gemini:gemini-2.5-flash-lite': { input: 0.1, output: 0.4 },
  'gemini:gemini-2.5-flash': { input: 0.3, output: 2.5 },
  'gemini:gemini-3.1-flash-lite': { input: 0.25, output: 1.5 },
};

/** A dated snapshot, such as `gpt-4o-mini-2024-07-18`, has the price of its model. */
export const listPrice = (provider: string, model: string): Price | undefined =>
  LIST_PRICES[`${provider}:${model.replace(/^models\/|-20\d\d-?\d\d-?\d\d$/g, '')}`];
