// What `--chunk` needs to know of the model that will read the pieces.

import type { Row } from '../engine/plugin.js';
import { loadTokenCounter } from './providers/tokens.js';

export interface Tokenizer {
  count(text: string): number;
  /** The most tokens that the model takes, and how many of them it adds to each text. */
  window?: number;
  added?: number;
}

export interface TextModel {
  /** The default for `--chunk-size`. */
  pieceTokens: number;
  loadTokenizer(): Promise<Tokenizer>;
  /** All that the model is given for a row, if it has a window. */
  textOf?(row: Row): string;
}

/** Larger pieces fit many embedding models, but are found less well. */
export const SEARCH_PIECE_TOKENS = 512;

/** Pieces this small fit the smallest windows in use, though the tokenizer is another. */
export const UNKNOWN_MODEL: TextModel = {
  pieceTokens: 200,
  loadTokenizer: async () => ({ count: await loadTokenCounter('embeddings') }),
};

/** With a prompt and an answer, such a piece fits the 4,096 tokens that local servers give a model by default. */
export const CHAT_MODEL: TextModel = {
  pieceTokens: 2000,
  loadTokenizer: async () => ({ count: await loadTokenCounter('chat') }),
};
