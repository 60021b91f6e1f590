import type { Summary } from '../common/errors.js';
import { formatCost, formatCount, formatDuration, plural } from '../common/format.js';
import type { TableSummary } from '../jobs/request.js';

const listOf = (parts: Array<string | false | null>): string => parts.filter(Boolean).join(', ');
const counted = (count: number, what: string): string | false => count > 0 && `${formatCount(count)} ${what}`;

export function describeRun(summary: Summary): string {
  const { rows, enriched, cached, skipped, failed, pending, requests, tokens, cost, oldestAnswerSeconds } = summary;
  const age = oldestAnswerSeconds === null ? '' : ` (the oldest ${formatDuration(oldestAnswerSeconds)} old)`;
  const byOutcome = listOf([
    counted(enriched, 'enriched'),
    counted(cached, `cached${age}`),
    counted(skipped, 'skipped as blank'),
    counted(failed, 'failed'),
    counted(pending, 'pending'),
  ]);
  const traffic = listOf([
    requests > 0 ? plural(requests, 'request') : pending > 0 ? 'Nothing sent' : 'Nothing to send',
    counted(summary.retries, 'retried'),
    counted(summary.throttled, 'throttled'),
    tokens > 0 && plural(tokens, 'token'),
    !!cost && formatCost(cost),
    formatDuration(summary.seconds),
  ]);
  const cut =
    summary.truncated > 0 ? `\nThe text of ${plural(summary.truncated, 'row')} was cut to the model's window.` : '';
  return `${plural(rows, 'row')}${byOutcome ? `: ${byOutcome}` : ''}. ${traffic}.${cut}`;
}

/** Rows of cells as aligned columns. */
export function formatTable(rows: ReadonlyArray<readonly string[]>): string {
  const widths = rows[0].map((_, column) => Math.max(...rows.map((row) => row[column].length)));
  return rows
    .map((row) =>
      row
        .map((cell, column) => cell.padEnd(widths[column]))
        .join('  ')
        .trimEnd(),
    )
    .join('\n');
}

export function describeDryRun({
  rows,
  cached,
  skipped,
  failed,
  pending,
  requests,
  tokens,
  cost,
  estimatedSeconds,
}: Summary): string {
  const notSent = listOf([
    counted(cached, 'cached or repeated'),
    counted(skipped, 'blank'),
    counted(failed, 'unusable'),
  ]);
  const time = requests === 0 ? 0 : estimatedSeconds;
  const counts = [
    ['Rows', `${formatCount(rows)}${notSent ? ` (${notSent})` : ''}`],
    ['To send', formatCount(pending)],
    ['Requests', formatCount(requests)],
  ];
  // Local work is free, and takes as long as the machine needs.
  if (tokens === 0 && cost === 0) return formatTable([...counts, ['Cost', 'none']]);
  return formatTable([
    ...counts,
    ['Tokens', formatCount(tokens)],
    ['Cost', cost === null ? 'unknown; give --price' : formatCost(cost)],
    ['Time', typeof time === 'number' ? formatDuration(time) : 'unknown; give --rate or --token-rate'],
  ]);
}

export function describeTable({ rows, buckets, upToDate, seconds }: TableSummary, output: string | undefined): string {
  const size = `${plural(rows, 'row')}, ${plural(buckets, 'bucket')}`;
  return upToDate
    ? `Nothing to do: ${output} is up to date (${size}).`
    : `Wrote ${output === '-' ? 'to stdout' : output}: ${size}, ${formatDuration(seconds)}.`;
}
