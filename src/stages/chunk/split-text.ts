// Cuts a text into pieces of a bounded number of tokens. Answers are stored under the text of their pieces, so a change to
// where this cuts would have users pay again.

import { LEVELS, levelOf, type Span, segmentsOf, trim } from './boundaries.js';

export interface SplitSettings {
  size: number;
  /** Less than `size`. */
  overlap: number;
  count(text: string): number;
  /** A further test for a piece, such as that it fits the model together with its template. */
  fits?(piece: string): boolean;
}

/** A part that is not cut further: the largest one that fits, be it a paragraph, a sentence or a word. */
interface Unit extends Span {
  tokens: number;
  /** The level of the boundary after it, and the one at which it would be divided. */
  boundary: number;
  next: number;
}

/** A text with more characters than this for each token allowed is taken not to fit, and is not counted. */
const MAX_CHARS_PER_TOKEN = 16;
const HASHED_CHARS = 32;
const MARKDOWN_HEADING = /#{1,6} [^\n]*/y;

/** FNV-1a of what comes before a cut, mixed once more. */
function hashBefore(text: string, { start, end }: Span): number {
  let hash = 0x811c9dc5;
  for (let at = Math.max(start, end - HASHED_CHARS); at < end; at++)
    hash = Math.imul(hash ^ text.charCodeAt(at), 0x01000193);
  return Math.imul(hash ^ (hash >>> 15), 0x85ebca6b) >>> 0;
}

class Splitter {
  readonly #text: string;
  readonly #settings: SplitSettings;
  /** What a piece has of its own, after the overlap. */
  readonly #room: number;

  constructor(text: string, settings: SplitSettings) {
    this.#text = text;
    this.#settings = settings;
    this.#room = settings.size - settings.overlap;
  }

  *pieces(whole: Span): Generator<Span> {
    if (this.#fits(whole)) return yield whole;
    const units = this.#divide({ ...whole, boundary: 0, next: 0 });
    const queue: Unit[] = [];
    let [queued, start]: [number, number | undefined] = [0, undefined];
    for (;;) {
      while (queued <= this.#room) {
        const unit = units.next().value;
        if (!unit) break;
        queue.push(unit);
        queued += unit.tokens;
      }
      if (queue.length === 0) return;
      const [first] = queue;
      const pieceOf = (count: number): Span => ({ start: start ?? first.start, end: queue[count - 1].end });
      // The tokens of parts do not quite add up, so each piece is counted as a whole.
      let count = queued <= this.#room ? queue.length : this.#chooseCut(queue, queue.length - 1);
      let fits = this.#fits(pieceOf(count));
      while (!fits && count > 1) {
        count = this.#chooseCut(queue, count - 1);
        fits = this.#fits(pieceOf(count));
      }

      if (!fits && start !== undefined) start = undefined;
      else if (!fits && first.next < LEVELS) {
        queue.splice(0, 1, ...this.#divide(first));
        queued = queue.reduce((total, { tokens }) => total + tokens, 0);
      } else {
        const piece = pieceOf(count);
        yield piece;
        for (const { tokens } of queue.splice(0, count)) queued -= tokens;
        start = this.#settings.overlap > 0 ? this.#findOverlap(piece) : undefined;
      }
    }
  }

  #count({ start, end }: Span, limit: number): number {
    return end - start > limit * MAX_CHARS_PER_TOKEN ? Infinity : this.#settings.count(this.#text.slice(start, end));
  }

  #fits(span: Span): boolean {
    const { size, fits } = this.#settings;
    return this.#count(span, size) <= size && (fits?.(this.#text.slice(span.start, span.end)) ?? true);
  }

  /** The units of a span that is too large. */
  *#divide(span: Omit<Unit, 'tokens'>): Generator<Unit, undefined> {
    for (const { start, end } of segmentsOf(this.#text, span, span.next)) {
      const part = { start, end, boundary: end === span.end ? span.boundary : span.next, next: span.next + 1 };
      const isWhole = start === span.start && end === span.end;
      const tokens = isWhole ? Infinity : this.#count(part, this.#room);
      if (tokens > this.#room && part.next < LEVELS) yield* this.#divide(part);
      else yield { ...part, tokens: Math.min(this.#room, tokens + Number(this.#text[start - 1] === '\n')) };
    }
  }

  /**
   * How many of the first `most` units go into a piece. Filling each piece would let one edit move every later cut. So of
   * the best boundaries in the second half of the room, the text before them decides, and cuts soon fall where they did.
   */
  #chooseCut(queue: readonly Unit[], most: number): number {
    let [chosen, best, tokens] = [1, -Infinity, 0];
    for (let index = 0; index < most; index++) {
      tokens += queue[index].tokens;
      if (tokens > this.#room) break;
      const score =
        2 * tokens < this.#room
          ? -Infinity
          : hashBefore(this.#text, queue[index]) / 2 ** 32 - this.#rank(queue[index], queue[index + 1]);
      if (score >= best) [chosen, best] = [index + 1, score];
    }
    return chosen;
  }

  /** Lower is better. A heading belongs with what follows it. */
  #rank(before: Unit, after: Unit): number {
    const headingEnd = ({ start }: Span): number => {
      MARKDOWN_HEADING.lastIndex = start;
      return MARKDOWN_HEADING.test(this.#text) ? MARKDOWN_HEADING.lastIndex : -1;
    };
    if (before.boundary >= levelOf('sentence')) return before.boundary;
    if (headingEnd(before) >= before.end) return levelOf('line');
    return headingEnd(after) < 0 ? before.boundary : -1;
  }

  /** Where the next piece starts in this one: at the best boundary that gives half of the overlap or more. */
  #findOverlap(piece: Span): number | undefined {
    const { overlap } = this.#settings;
    let [within, tokens, start]: [Span, number, number | undefined] = [piece, 0, undefined];
    for (let level = 0; level <= levelOf('word') && 2 * tokens < overlap; level++) {
      const segments = [...segmentsOf(this.#text, within, level)];
      let index = segments.length - 1;
      for (; index > 0; index--) {
        const more = this.#count({ start: segments[index].start, end: start ?? piece.end }, overlap);
        if (tokens + more > overlap) break;
        [tokens, start] = [tokens + more, segments[index].start];
      }
      within = segments[index];
    }
    return start;
  }
}

/** The pieces in order, without spaces at their ends. A blank text has none. */
export function splitText(text: string, settings: SplitSettings): Iterable<Span> {
  const whole = trim(text, 0, text.length);
  return whole ? new Splitter(text, settings).pieces(whole) : [];
}
