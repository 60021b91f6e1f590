import { sum } from '../common/collections.js';
import type { Summary } from '../common/errors.js';
import { formatCount } from '../common/format.js';
import { flatten, pad, shorten, widthOf } from '../formats/terminal/wrap.js';

const MAX_VALUES = 8;
const MAX_LABEL_WIDTH = 24;
const BAR_WIDTH = 30;

function barsOf(counts: Record<string, number>): string[] {
  const sorted = Object.entries(counts).sort(([, a], [, b]) => b - a);
  const rest = sorted.length > MAX_VALUES ? sorted.splice(MAX_VALUES - 1) : [];
  if (rest.length > 0) sorted.push([`${rest.length} others`, sum(rest, ([, count]) => count)]);
  const labels = sorted.map(([value]) => shorten(flatten(value), MAX_LABEL_WIDTH));
  const [total, most] = [sum(sorted, ([, count]) => count), Math.max(...sorted.map(([, count]) => count))];
  const width = Math.max(...labels.map(widthOf));
  return sorted.map(([, count], index) => {
    const amount = formatCount(count).padStart(formatCount(most).length);
    const share = `${Math.round((100 * count) / total)}%`.padStart(4);
    return `  ${pad(labels[index], width)}  ${amount} ${share} ${'█'.repeat(Math.ceil((BAR_WIDTH * count) / most))}`.trimEnd();
  });
}

/** A small bar chart for each enum or boolean that has a value. */
export const chartValues = ({ valueCounts = {} }: Partial<Summary>): string =>
  Object.entries(valueCounts)
    .filter(([, counts]) => Object.values(counts).some(Boolean))
    .flatMap(([column, counts]) => [flatten(column), ...barsOf(counts)])
    .join('\n');
