// `--summary-file`: what a command did, as Markdown for the page of a CI run.

import { appendFile } from 'node:fs/promises';
import type { BucketlineError, Summary } from '../common/errors.js';
import { formatCost, formatCount, formatDuration } from '../common/format.js';
import type { StepSummary } from '../index.js';
import { wrapIoError } from '../storage/errors.js';

export interface Outcome {
  job: string;
  exitCode: number;
  /** A run's or a pipeline's. */
  summary?: Partial<Summary> & { steps?: StepSummary[] };
  /** What any other command printed. */
  text?: string;
  error?: Pick<BucketlineError, 'message' | 'remedy'>;
  warnings: readonly string[];
}

const ENDINGS: Record<number, string> = {
  0: 'done',
  2: 'wrong usage',
  3: 'done, with failed rows',
  75: 'not finished',
};
const COUNTS = ['rows', 'enriched', 'cached', 'skipped', 'failed', 'pending', 'requests', 'tokens'] as const;

/** Names and errors may hold anything, and must become no link, image, mention or HTML. */
const escaped = (text: string): string =>
  text.replace(/[\\`*_[\]<>|#&~@$]|:(?=\/\/)|(?<=www)\./g, '\\$&').replace(/\s+/g, ' ');

const tableOf = ([head, ...rows]: string[][]): string =>
  [head, head.map(() => '---'), ...rows].map((cells) => `| ${cells.join(' | ')} |`).join('\n');

const countsOf = ({ cost, seconds, ...counts }: Partial<Summary>): string[] => [
  ...COUNTS.map((key) => (counts[key] === undefined ? '' : formatCount(counts[key]))),
  typeof cost === 'number' ? formatCost(cost) : '',
  seconds === undefined ? '' : formatDuration(seconds),
];

function describeCounts({ steps, ...summary }: NonNullable<Outcome['summary']>): string[] {
  const head = [...COUNTS.map((key) => key[0].toUpperCase() + key.slice(1)), 'Cost', 'Time'];
  const values = (steps ?? [summary]).flatMap(({ valueCounts = {} }) =>
    Object.entries(valueCounts).flatMap(([column, counts]) =>
      Object.entries(counts).map(([value, count]) => [escaped(column), escaped(value), formatCount(count)]),
    ),
  );
  const byStep = steps?.map((step) => [escaped(step.name), step.status, ...countsOf(step)]);
  return [
    tableOf(
      byStep ? [['Step', 'Status', ...head], ...byStep, ['All', '', ...countsOf(summary)]] : [head, countsOf(summary)],
    ),
    ...(values.length > 0 ? [tableOf([['Column', 'Value', 'Rows'], ...values])] : []),
  ];
}

export function appendSummary(path: string, { job, exitCode, summary, text, error, warnings }: Outcome): Promise<void> {
  const ending = summary?.dryRun ? 'dry run' : (ENDINGS[exitCode] ?? (exitCode > 128 ? 'interrupted' : 'failed'));
  const blocks = [
    `### bucketline ${escaped(job)}: ${ending}`,
    new Date().toISOString().replace(/T(.{5}).*/, ' $1 UTC'),
    ...(summary ? describeCounts(summary) : text ? [text.replace(/^/gm, '    ')] : []),
    ...warnings.map((warning) => `> **Warning:** ${escaped(warning)}`),
    ...(error ? [`> **Exit ${exitCode}:** ${escaped(`${error.message} ${error.remedy}`)}`] : []),
  ];
  return wrapIoError('write', path, () => appendFile(path, `\n${blocks.join('\n\n')}\n`));
}
