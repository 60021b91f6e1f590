// How providers turn images, pages and seconds into tokens. docs/attachments.md has the rules in a table.

import type { MediaRules } from '../attach/attachment.js';
import type { Media } from '../attach/media.js';

export type Size = { width: number; height: number };
type ImageRule = (size: Size) => number;

export const MB = 1_000_000;
export const COMMON_IMAGES = ['image/png', 'image/jpeg', 'image/webp', 'image/gif'];
export const PDF = 'application/pdf';

/** The most bytes whose base64 has this length. */
export const beforeBase64 = (length: number): number => Math.floor((length * 3) / 4);

/** Where a model gets a page's text and its picture. The text is at the top of Anthropic's range. */
const PAGE_TEXT_TOKENS = 3000;
const PAGE: Size = { width: 1275, height: 1650 };

/** A token for each square of `side` pixels. A larger image is scaled down. */
export const patches =
  (side: number, most: number, factor = 1): ImageRule =>
  ({ width, height }) =>
    Math.ceil(Math.min(most, Math.ceil(width / side) * Math.ceil(height / side)) * factor);

/** OpenAI's older rule: within 2,048 pixels, the short side at most 768, and then tiles of 512. */
const tiles =
  (base: number, each: number): ImageRule =>
  ({ width, height }) => {
    const scale = Math.min(1, 2048 / Math.max(width, height), 768 / Math.min(width, height));
    return base + each * Math.ceil(Math.round(width * scale) / 512) * Math.ceil(Math.round(height * scale) / 512);
  };

const tokensBy =
  (image: ImageRule, { page = PAGE_TEXT_TOKENS + image(PAGE), second = 0 } = {}): MediaRules['tokens'] =>
  (media: Media) =>
    media.kind === 'image'
      ? image(media)
      : media.kind === 'pdf'
        ? media.pages * page
        : Math.ceil(media.seconds * second);

const OPENAI_IMAGES: ReadonlyArray<[RegExp, ImageRule]> = [
  [/gpt-4o-mini/, tiles(2833, 5667)],
  [/gpt-(4\.1|5(\.[1-4])?)-mini/, patches(32, 1536, 1.62)],
  [/gpt-(4\.1|5(\.[1-4])?)-nano/, patches(32, 1536, 2.46)],
  [/\bo4-mini/, patches(32, 1536, 1.72)],
  [/gpt-4|gpt-audio|\bo[13]\b/, tiles(85, 170)],
  [/gpt-5(\.1)?(-|$)/, tiles(70, 140)],
  [/gpt-5\.[2-4]/, patches(32, 2500, 1.2)],
  [/gpt-5\.5/, patches(32, 10_000, 1.2)],
  [/gpt-\d/, patches(32, 30_000, 1.2)],
];

/** For a model whose rule is not known: what most open models count, and for budgets the dearest rule of all. */
export const GUESSED_TOKENS: Pick<MediaRules, 'tokens' | 'maxTokens'> = {
  tokens: tokensBy(patches(28, 4096), { second: 25 }),
  maxTokens: tokensBy((size) => Math.max(...OPENAI_IMAGES.map(([, rule]) => rule(size))), { second: 50 }),
};

export function openAiTokens(model: string): Pick<MediaRules, 'tokens' | 'maxTokens'> {
  const rule = OPENAI_IMAGES.find(([pattern]) => pattern.test(model))?.[1];
  return rule ? { tokens: tokensBy(rule, { second: 10 }) } : GUESSED_TOKENS;
}

export function claudeTokens(model: string): MediaRules['tokens'] {
  const [, major, minor = 0] = /claude-(?:[a-z]+-)?(\d+)(?:[-.](\d)(?!\d))?/.exec(model) ?? [];
  return tokensBy(patches(28, Number(`${major}.${minor}`) < 4.7 ? 1568 : 4784));
}

const GEMINI_TILE = 258;

/** Before Gemini 3, a small image is one tile, and a larger one is cut into squares of two thirds of its short side. */
function geminiTiles({ width, height }: Size): number {
  if (Math.max(width, height) <= 384) return GEMINI_TILE;
  const side = Math.min(768, Math.max(256, Math.floor(Math.min(width, height) / 1.5)));
  return GEMINI_TILE * Math.ceil(width / side) * Math.ceil(height / side);
}

export function geminiTokens(model: string): MediaRules['tokens'] {
  if (model.includes('embedding')) return tokensBy(() => GEMINI_TILE, { page: GEMINI_TILE, second: 32 });
  if (/gemini-[12]\./.test(model)) return tokensBy(geminiTiles, { page: GEMINI_TILE, second: 32 });
  return tokensBy(() => 1120, { page: 560, second: 32 });
}

/** A token for so many pixels, within the sizes to which images are scaled. */
export const pixels = (each: number, least: number, most: number): MediaRules['tokens'] =>
  tokensBy(({ width, height }) => Math.ceil(Math.min(most, Math.max(least, width * height)) / each));
