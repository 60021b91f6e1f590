// Where a text may be cut, from the best kind of place to the worst.

/** A part of a text, in UTF-16 units. */
export interface Span {
  start: number;
  end: number;
}

/** Gives positions in rising order. */
type FindCuts = (text: string) => Iterable<number>;

const SPACE = /[^\S\uFEFF]/;
/** What belongs to the character before it: an accent, a joiner or a skin tone. */
const EXTENDER = /[\p{M}\p{Grapheme_Extend}\p{Emoji_Modifier}\u0E33\u0EB3]|\u200D/uy;

function continuesCharacter(text: string, at: number): boolean {
  if (text.charCodeAt(at) < 0x300) return false;
  EXTENDER.lastIndex = at;
  return EXTENDER.test(text);
}

const after = (pattern: RegExp): FindCuts =>
  function* (text) {
    for (const { index, 0: found } of text.matchAll(pattern)) {
      const end = index + found.length;
      if (!continuesCharacter(text, end)) yield end;
    }
  };

/** ICU takes time in proportion to the whole string for each segment, so it is given a block at a time. */
const BLOCK = 1024;
/** A boundary this near a block's end may be due to that end. */
const BLOCK_MARGIN = 32;

function bySegmenter(granularity: 'word' | 'grapheme'): FindCuts {
  let segmenter: Intl.Segmenter | undefined;
  return function* (text) {
    segmenter ??= new Intl.Segmenter('en', { granularity });
    for (let from = 0; from < text.length; ) {
      const isLast = from + BLOCK >= text.length;
      const limit = isLast ? BLOCK : BLOCK - BLOCK_MARGIN;
      let last = 0;
      for (const { index, isWordLike = true } of segmenter.segment(text.slice(from, from + BLOCK))) {
        if (index >= limit) break;
        if (index > 0 && isWordLike && !continuesCharacter(text, from + index)) yield from + index;
        last = index;
      }
      from += isLast || last === 0 ? limit : last;
      if (/[\uDC00-\uDFFF]/.test(text[from] ?? '')) from++;
    }
  };
}

function* codePoints(text: string): Iterable<number> {
  let at = 0;
  for (const point of text) {
    at += point.length;
    yield at;
  }
}

const CLOSERS = String.raw`[\p{Pe}\p{Pf}"']{0,4}`;
/** A Latin full stop needs a space after it, and ends no sentence after a title or an initial. */
const SENTENCE_END = String.raw`[.!?…](?<!\b(?:Mrs?|Ms|Dr|St|Prof|[A-Z])\.)${CLOSERS}(?=\s)(?!\s{1,8}\p{Ll})`;
const OTHER_SENTENCE_END = String.raw`[^\P{Sentence_Terminal}.!?]+${CLOSERS}`;

const KINDS = {
  paragraph: after(/\n[^\S\n]{0,80}\n|[\f\u2029]/g),
  // Many texts put a single line break between paragraphs, and others one after every 70 characters.
  lastSentenceOfLine: after(new RegExp(String.raw`\p{Sentence_Terminal}${CLOSERS}[^\S\n]{0,8}\n`, 'gu')),
  sentence: after(new RegExp(`${SENTENCE_END}|${OTHER_SENTENCE_END}`, 'gu')),
  line: after(/\n/g),
  space: after(/[^\S\uFEFF]+/g),
  // The rest are for scripts without spaces.
  clause: after(new RegExp(String.raw`\p{Terminal_Punctuation}+${CLOSERS}`, 'gu')),
  word: bySegmenter('word'),
  character: bySegmenter('grapheme'),
  // Only for a single character that does not fit, such as a letter under a thousand accents.
  codePoint: codePoints,
} satisfies Record<string, FindCuts>;

const FINDERS = Object.values(KINDS);

/** A level is a kind's place in that order. */
export const levelOf = (kind: keyof typeof KINDS): number => Object.keys(KINDS).indexOf(kind);
export const LEVELS = FINDERS.length;

/** The span without spaces at its ends, or undefined if it has nothing else. */
export function trim(text: string, from: number, to: number): Span | undefined {
  let [start, end] = [from, to];
  while (start < end && SPACE.test(text[start])) start++;
  while (end > start && SPACE.test(text[end - 1])) end--;
  if (start === end) return undefined;
  return { start: start > from && continuesCharacter(text, start) ? start - 1 : start, end };
}

/** The trimmed parts of a span, when it is cut at every boundary of one level. */
export function* segmentsOf(text: string, { start, end }: Span, level: number): Generator<Span> {
  let from = start;
  for (const cut of FINDERS[level](text.slice(start, end))) {
    const segment = trim(text, from, start + cut);
    if (segment) yield segment;
    from = start + cut;
  }
  const last = trim(text, from, end);
  if (last) yield last;
}
