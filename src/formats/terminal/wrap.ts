// Text in the cells of a terminal, where a Chinese character or an emoji takes two and an accent none.

import stringWidth from 'string-width';
import { printable } from '../../common/printable.js';

const characters = new Intl.Segmenter();

export const widthOf = (text: string): number => stringWidth(text);

export const pad = (text: string, width: number, isRight = false): string => {
  const spaces = ' '.repeat(Math.max(0, width - widthOf(text)));
  return isRight ? spaces + text : text + spaces;
};

/** On one line, with nothing that a terminal would act on. */
export const flatten = (text: string): string => printable(text.replace(/[\t\n\r]+ *| +[\t\n\r]+\s*/g, ' '));

/** The length of the longest start that fits, in UTF-16 units. It has at least one character. */
function fittingLength(text: string, width: number): number {
  let [used, length] = [0, 0];
  // No more than this is looked at, since segmenting takes time in proportion to the whole.
  for (const { segment } of characters.segment(text.slice(0, 16 * width + 64))) {
    used += widthOf(segment);
    if (used > width && length > 0) break;
    length += segment.length;
  }
  return length;
}

export const shorten = (text: string, width: number): string =>
  fittingLength(text, width) === text.length ? text : `${text.slice(0, fittingLength(text, width - 1)).trimEnd()}…`;

/** Lines of a flattened text, broken at spaces where there are some. The last of `maxLines` is shortened. */
export function wrap(text: string, width: number, maxLines = Infinity): string[] {
  const lines: string[] = [];
  for (let rest = text; rest !== ''; ) {
    if (lines.length === maxLines - 1) return [...lines, shorten(rest, width)];
    const length = fittingLength(rest, width);
    const space = length < rest.length ? rest.lastIndexOf(' ', length) : -1;
    const fitsNextLine = space > 0 && widthOf(rest.slice(space + 1, space + 2 + width).split(' ')[0]) <= width;
    const end = fitsNextLine ? space : length;
    lines.push(rest.slice(0, end));
    rest = rest.slice(end).trimStart();
  }
  return lines;
}
