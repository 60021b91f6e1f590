import { formatCount, formatDuration, formatList, plural } from '../common/format.js';
import { wrap } from '../formats/terminal/wrap.js';
import { type Status, status } from '../index.js';
import { commandWithExamples, type DeclaredCommand, withOptions } from './command.js';
import { execute, type Flags } from './execute.js';
import { formatTable } from './summaries.js';

/** In a terminal, a long message goes on under itself. */
function fitCauses(causes: readonly string[][]): string {
  const indent = Math.max(...causes.map(([count]) => count.length)) + 2;
  const width = Math.max(20, (process.stdout.columns || Infinity) - indent);
  return formatTable(
    causes.flatMap(([count, message]) => wrap(message, width).map((line, at) => [at === 0 ? count : '', line])),
  );
}

function report({ buckets, rows, pendingBuckets, errors, storedAnswers, batches = [] }: Status): string {
  const cells = ({ total, done, failed, pending }: Status['rows']): string[] =>
    [total, done, failed, pending].map(formatCount);
  const counts = formatTable([
    ['', 'Total', 'Done', 'Failed', 'Pending'],
    ['Buckets', ...cells(buckets)],
    ['Rows', ...cells(rows)],
  ]);
  const causes = errors.map(({ message, rows, bucket, row }) => [
    plural(rows, 'row'),
    `${message.replace(/\p{Cc}+/gu, ' ')} (first: row ${row + 1}${bucket && buckets.total > 1 ? ` of ${bucket}` : ''})`,
  ]);
  const open = batches.map(({ id, state, inputs, done, submittedAt, job }) => [
    ...[id ?? 'not known yet', state, formatCount(inputs), formatCount(done)],
    ...[`${formatDuration(Math.max(1, (Date.now() - Date.parse(submittedAt)) / 1000))} ago`, job],
  ]);
  return [
    buckets.failed > 0 ? `${counts}\n\nA bucket counts as failed if any of its rows did.` : counts,
    storedAnswers &&
      `${plural(storedAnswers, 'answer')} stored. The same command goes on, and does not pay for those again.`,
    open.length > 0 && formatTable([['Batch', 'Last state', 'Inputs', 'Done', 'Submitted', 'Job'], ...open]),
    pendingBuckets.length > 0 && `Pending: ${formatList(pendingBuckets)}`,
    causes.length > 0 &&
      `${fitCauses(causes)}\n\nEach message is that of the first such row. \`inspect --failed\` lists all.`,
  ]
    .filter(Boolean)
    .join('\n\n');
}

const command = commandWithExamples('status', 'show what is done, failed and pending, and why rows failed', [
  { comment: 'Of a folder of buckets', line: 'status enriched' },
  { comment: 'Of a `run`, finished or not', line: 'status out.parquet --json' },
]);

export const statusCommand: DeclaredCommand = withOptions(command, {})
  .argument('<output>', 'what a command was told to write')
  .action((input: unknown, flags: Flags) => execute({ ...flags, input }, status, { report }));
