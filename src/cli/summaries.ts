import type { TableSummary } from '../commands/call-options.js';
import type { Summary } from '../common/errors.js';
import { formatCost, formatCount, formatDuration, plural } from '../common/format.js';
import { clip } from '../common/text.js';

const listOf = (parts: Array<string | false | null>): string => parts.filter(Boolean).join(', ');
const counted = (count: number, what: string): string | false => count > 0 && `${formatCount(count)} ${what}`;

export function describeRun(summary: Summary): string {
  const { rows, enriched, cached, skipped, failed, pending, requests, tokens, cost, oldestAnswerSeconds } = summary;
  const { submitted = 0, costAtMost = 0, repeated = 0 } = summary;
  const age = oldestAnswerSeconds === null ? '' : ` (the oldest ${formatDuration(oldestAnswerSeconds)} old)`;
  const byOutcome = listOf([
    counted(enriched, 'enriched'),
    counted(repeated, 'repeated'),
    counted(cached - repeated, `cached${age}`),
    counted(skipped, 'skipped as blank'),
    counted(failed, 'failed'),
    counted(
      pending,
      `pending${submitted > 0 ? ` (${submitted < pending ? formatCount(submitted) : 'all'} in batches)` : ''}`,
    ),
  ]);
  const traffic = listOf([
    requests > 0
      ? plural(requests, summary.local ? 'call' : 'request')
      : submitted > 0
        ? 'Nothing collected'
        : pending > 0
          ? 'Nothing sent'
          : 'Nothing to send',
    counted(summary.retries, 'retried'),
    counted(summary.throttled, 'throttled'),
    tokens > 0 && plural(tokens, 'token'),
    !!cost && formatCost(cost),
    submitted > 0 && costAtMost > 0 && `at most ${formatCost(costAtMost - (cost ?? 0))} to come`,
    formatDuration(summary.seconds),
  ]);
  const cut =
    summary.truncated > 0
      ? `\nThe text of ${plural(summary.truncated, 'row')} was cut to the model's window. --chunk embeds all of it, in pieces.`
      : '';
  const nulls = Object.entries(summary.nulls ?? {});
  const byField = nulls.some(([, count]) => count > 0)
    ? `\nNull in the answers: ${listOf(nulls.map(([name, count]) => `${name} ${formatCount(count)}`))}.`
    : '';
  return `${plural(rows, 'row')}${byOutcome ? `: ${byOutcome}` : ''}. ${traffic}.${cut}${byField}${describeWholeTable(summary)}`;
}

function describeWholeTable({ wholeTable, local }: Summary): string {
  const { rows = 0, cost, seconds } = wholeTable ?? {};
  const needs = [
    cost && `cost about ${formatCost(cost)}`,
    seconds && `take ${local ? 'about' : 'at least'} ${formatDuration(seconds)}`,
  ];
  return cost || seconds ? `\nAll ${plural(rows, 'row')} would ${needs.filter(Boolean).join(' and ')}.` : '';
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

/** A batch of long texts would fill the screen. `--json` has the whole request. */
const MAX_REQUEST = 2000;

export function describeDryRun(summary: Summary): string {
  const { rows, cached, skipped, failed, pending, requests, tokens, cost, estimatedSeconds, firstRequest } = summary;
  const { submitted = 0, directCost, batchCost } = summary;
  const isBatch = !!batchCost && cost === batchCost;
  const otherWay =
    directCost && batchCost
      ? ` (${formatCost(isBatch ? directCost : batchCost)} with${isBatch ? 'out' : ''} --batch-api)`
      : '';
  const notSent = listOf([
    counted(cached, 'cached or repeated'),
    counted(skipped, 'blank'),
    counted(failed, 'unusable'),
    counted(submitted, 'in batches'),
  ]);
  const isFree = tokens === 0 && cost === 0;
  const time = typeof estimatedSeconds === 'number' ? formatDuration(estimatedSeconds) : 'unknown; give --rate';
  const lines = [
    ['Rows', `${formatCount(rows)}${notSent ? ` (${notSent})` : ''}`],
    ['To send', formatCount(pending - submitted)],
    [summary.local ? 'Calls' : 'Requests', formatCount(requests)],
    tokens > 0 && ['Tokens', formatCount(tokens)],
    (tokens > 0 || isFree) && [
      'Cost',
      isFree ? 'none' : cost === null ? 'unknown; give --price' : formatCost(cost) + otherWay,
    ],
    // Local work takes as long as the machine needs.
    requests > 0 && !isFree && ['Time', isBatch ? 'up to a day' : time],
  ];
  const table = formatTable(lines.filter((line) => line !== false));
  if (firstRequest === undefined) return table;
  const shown = clip(firstRequest, MAX_REQUEST);
  return `${shown}${firstRequest.length > shown.length ? '…' : ''}\n\n${table}`;
}

export function describeTable({ rows, buckets, upToDate, seconds }: TableSummary, output: string | undefined): string {
  const size = `${plural(rows, 'row')}, ${plural(buckets, 'bucket')}`;
  return upToDate
    ? `Nothing to do: ${output} is up to date (${size}).`
    : `Wrote ${output === '-' ? 'to stdout' : output}: ${size}, ${formatDuration(seconds)}.`;
}
