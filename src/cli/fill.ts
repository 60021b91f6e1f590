/** Lines of at most `width`, which go on under `indent` after a break. `end` goes before each break. */
export function fill(start: string, words: readonly string[], width: number, indent = '', end = ''): string[] {
  const lines = [start];
  for (const word of words) {
    const last = lines.length - 1;
    if (`${lines[last]} ${word}${end}`.length <= width) lines[last] += ` ${word}`;
    else lines.splice(last, 1, lines[last] + end, indent + word);
  }
  return lines;
}

/** Breaks sentences at spaces, but not inside what is to be copied: a command in backticks, or flags with their values. A number stays with its noun. */
export const fillSentences = (text: string, width: number): string =>
  text.replace(/^\S.*$/gm, (line) => {
    if (line.length <= width || line.includes('  ')) return line;
    const [first, ...words] = line.match(
      /(?:(?:--\S+ )(?:[^\s-]\S* (?=--))?)*(?:\d\S* (?=[a-z]))?(?:`[^`]*`|\S)+/g,
    ) as string[];
    return fill(first, words, width).join('\n');
  });
