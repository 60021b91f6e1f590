import { closest, distance } from 'fastest-levenshtein';

/** The known name that was most likely meant, if any is close. */
export function nearest(name: string, known: readonly string[]): string | undefined {
  if (known.length === 0) return undefined;
  const wanted = name.toLowerCase();
  const lowered = known.map((each) => each.toLowerCase());
  const best = closest(wanted, lowered);
  const isClose = distance(wanted, best) <= Math.max(2, wanted.length / 2);
  return known[isClose ? lowered.indexOf(best) : lowered.findIndex((each) => each.includes(wanted))];
}

/** `Did you mean "x"? `, or nothing. */
export function didYouMean(name: string, known: readonly string[]): string {
  const guess = nearest(name, known);
  return guess === undefined ? '' : `Did you mean "${guess}"? `;
}

/** The remedy for an unknown name: `Did you mean "x"? The steps are: x, y.` */
export const suggest = (name: string, known: readonly string[], what: string): string =>
  `${didYouMean(name, known)}The ${what} are: ${known.join(', ')}.`;
