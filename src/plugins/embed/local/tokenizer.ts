import { Tokenizer } from '@huggingface/tokenizers';
import { z } from 'zod';
import type { Tokenizer as TokenizerLimits } from '../../text-model.js';
import { characterMapper } from './character-map.js';
import { type Model, TOKENIZER_FILE, unloadableFile } from './model.js';
import type { ModelConfig } from './model-config.js';
import { readConfig } from './read-config.js';

export interface Tokens {
  ids: number[];
  truncated: boolean;
}

/** The part of the library that is used. Its own declarations do not resolve under Node's rules for ES modules. */
interface Encoder {
  encode(text: string, options?: { add_special_tokens: boolean }): { ids: number[] };
  normalizer: LoadedNormalizer | null;
}

interface LoadedNormalizer {
  charsmap?: string | null;
  normalizers?: LoadedNormalizer[];
  normalize(text: string): string;
}

/** Enough for the window to be filled by the first look at ordinary text. */
const CHARS_PER_TOKEN = 8;
/** Megabytes of spaces, or one endless word, would never fill the window. Such a text is cut here. */
const MAX_CHARS_PER_TOKEN = 512;
/** Cutting a text can change the tokens of the word that is cut, so this many more than are kept must be seen. */
const SPARE_TOKENS = 128;
/** The first word of a text may have other tokens when it follows the model's prompt. */
const PROMPT_JOINT_TOKENS = 4;

/** The ranges above U+FFFF that BERT's normaliser takes for Chinese. */
const RARE_CHINESE = /[\u{20000}-\u{2A6DF}\u{2A700}-\u{2B81F}\u{2B920}-\u{2CEAF}\u{2F800}-\u{2FA1F}]/gu;

interface Normalizer {
  type?: string;
  lowercase?: boolean;
  handle_chinese_chars?: boolean;
  normalizers?: Normalizer[];
}

interface PreTokenizer {
  type?: string;
  pretokenizers?: PreTokenizer[];
}

const stepsOf = <Step extends { normalizers?: Step[] }>(normalizer: Step | null): Step[] =>
  normalizer ? [normalizer, ...(normalizer.normalizers ?? []).flatMap(stepsOf)] : [];

/** JavaScript's own \s lacks U+0085 and has U+FEFF. */
const SPLIT_AT_SPACES = { type: 'Split', pattern: { Regex: '\\P{White_Space}+' }, invert: true };

function withUnicodeSpaces(step: PreTokenizer): PreTokenizer {
  if (step.type === 'WhitespaceSplit') return SPLIT_AT_SPACES;
  return { ...step, pretokenizers: step.pretokenizers?.map(withUnicodeSpaces) };
}

/** Prepares a text so that the JavaScript library gives the tokens that the Rust one, which Python uses, gives. */
function preparer(normalizer: Normalizer | null): (text: string) => string {
  const steps = stepsOf(normalizer);
  const lowers = steps.some((step) => step.type === 'Lowercase' || step.lowercase);
  const spacesChinese = steps.some((step) => step.handle_chinese_chars);
  return (original) => {
    let text = original.toWellFormed();
    // Rust lowers one letter at a time, so a capital sigma never becomes the final form.
    if (lowers) text = text.replaceAll('Σ', 'σ');
    // The JavaScript library looks at UTF-16 units, and so misses these.
    if (spacesChinese) text = text.replace(RARE_CHINESE, ' $& ');
    return text;
  };
}

/** The special tokens that go round a text, such as [CLS] and [SEP]. */
function frameOf(encoder: Encoder): { before: number[]; after: number[] } {
  const bare = encoder.encode('a', { add_special_tokens: false }).ids;
  const framed = encoder.encode('a').ids;
  const start = framed.findIndex((_, at) => bare.every((id, offset) => framed[at + offset] === id));
  return { before: framed.slice(0, start), after: framed.slice(start + bare.length) };
}

export interface ModelTokenizer extends Required<TokenizerLimits> {
  /** The tokens that the network is given. */
  tokenize(text: string): Tokens;
}

function createTokenizer(definition: Record<string, unknown>, config: ModelConfig): ModelTokenizer {
  const own = definition.normalizer as Normalizer | null;
  const normalizer = config.lowerCase
    ? { type: 'Sequence', normalizers: [{ type: 'Lowercase' }, ...(own ? [own] : [])] }
    : own;
  const splitter = definition.pre_tokenizer as PreTokenizer | null;
  // As for Python's fast tokenizers, tokenizer.json says it all.
  const encoder: Encoder = new Tokenizer(
    { ...definition, normalizer, pre_tokenizer: splitter && withUnicodeSpaces(splitter) },
    {},
  );
  for (const step of stepsOf(encoder.normalizer)) if (step.charsmap) step.normalize = characterMapper(step.charsmap);
  const prepare = preparer(normalizer);
  const { before, after } = frameOf(encoder);
  const room = config.window - before.length - after.length;
  const enough = room + SPARE_TOKENS;

  const encode = (text: string): number[] => encoder.encode(prepare(text), { add_special_tokens: false }).ids;

  function tokenize(text: string): Tokens {
    // Only as much of a long text is read as it takes to fill the window.
    for (let charsPerToken = CHARS_PER_TOKEN; ; charsPerToken *= 4) {
      const chars = enough * charsPerToken;
      const ids = encode(config.prompt + text.slice(0, chars));
      if (chars >= text.length || ids.length > enough || charsPerToken >= MAX_CHARS_PER_TOKEN)
        return {
          ids: [...before, ...ids.slice(0, room), ...after],
          truncated: ids.length > room || chars < text.length,
        };
    }
  }
  const added = config.window - room + (config.prompt ? encode(config.prompt).length + PROMPT_JOINT_TOKENS : 0);
  return { tokenize, count: (text) => encode(text).length, window: config.window, added };
}

export async function loadTokenizer(model: Model, config: ModelConfig): Promise<ModelTokenizer> {
  const definition = await readConfig(model, TOKENIZER_FILE, z.looseObject({}));
  try {
    return createTokenizer(definition ?? {}, config);
  } catch (error) {
    throw unloadableFile(model, TOKENIZER_FILE, error);
  }
}
