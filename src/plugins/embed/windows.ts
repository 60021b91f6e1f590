import { loadTokenCounter } from '../providers/tokens.js';
import { SEARCH_PIECE_TOKENS, type TextModel, UNKNOWN_MODEL } from '../text-model.js';

/** Their vocabulary is the one that we count with. */
const OPENAI_MODELS = /text-embedding-(3-|ada-002)/;

/** The most tokens in a text, by a model's name, under whichever provider or gateway. */
const WINDOWS: ReadonlyArray<[RegExp, number]> = [
  [OPENAI_MODELS, 8191],
  [/gemini-embedding-[2-9]/, 8192],
  [/gemini-embedding|text-(multilingual-)?embedding-00\d/, 2048],
  [/embed-(english|multilingual)(-light)?-v3/, 512],
  [/embed-v4/, 128_000],
  [/voyage-2/, 4000],
  [/voyage-.*-2\b/, 16_000],
  [/voyage-/, 32_000],
  [/(mistral|codestral)-embed|titan-embed-(g1-)?text/, 8192],
];

/** The part of a window that is used when the model's own tokenizer may count more than ours. */
const ESTIMATED_SHARE = 3 / 4;

/** `added` is what the service puts round each text. */
export function remoteTextModel(model: string, added: number): TextModel {
  const window = WINDOWS.find(([pattern]) => pattern.test(model))?.[1];
  if (window === undefined) return UNKNOWN_MODEL;
  return {
    pieceTokens: SEARCH_PIECE_TOKENS,
    async loadTokenizer() {
      const count = await loadTokenCounter('embeddings');
      if (OPENAI_MODELS.test(model)) return { count, window };
      return { count, window, added: added + Math.ceil(window * (1 - ESTIMATED_SHARE)) };
    },
  };
}
