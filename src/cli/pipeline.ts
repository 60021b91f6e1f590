import { sparkOptions } from '../cluster/spark/options.js';
import { sum } from '../common/collections.js';
import { formatCost, formatCount, formatDuration, plural } from '../common/format.js';
import { type PipelineOptions, type PipelineSummary, pipeline, type StepSummary, type Summary } from '../index.js';
import { commandOptions, folderOptions, pipelineBudgetOptions } from '../pipeline/options.js';
import { shortPath } from '../storage/paths.js';
import { commandWithExamples, type DeclaredCommand, withOptions } from './command.js';
import { execute, type Flags, jobName } from './execute.js';
import { EXIT_CODE_HELP } from './exit-codes.js';
import { describeRun, formatTable } from './summaries.js';

const words = (status: StepSummary['status']): string => status.replaceAll('-', ' ');

function describeStep(step: StepSummary): string {
  const { name, status, reason, rows, requests, seconds = 0 } = step;
  if (status === 'up-to-date') return `${name}: up to date.`;
  if (status === 'blocked') return `${name}: not run, as ${reason}.`;
  const plain = rows === undefined ? '' : ` ${plural(rows, 'row')}, ${formatDuration(seconds)}.`;
  const counts = requests === undefined ? plain : ` ${describeRun(step as Summary)}`;
  if (status !== 'done') return `${name}: ${status}.${counts}`;
  return `${name}: ran, as ${reason}.${counts}\n  ${shortPath(step.output)}`;
}

function describeAll({ steps, requests, tokens, cost, seconds, dryRun }: PipelineSummary): string {
  if (dryRun) return 'Dry run: nothing was sent or written.';
  const statuses = steps.map(({ status }) => status);
  if (statuses.every((status) => status === 'up-to-date')) return 'Nothing to do: every step is up to date.';
  const counts = [...new Set(statuses)].map(
    (status) => `${statuses.filter((each) => each === status).length} ${words(status)}`,
  );
  const traffic = [
    requests > 0 && plural(requests, 'request'),
    tokens > 0 && plural(tokens, 'token'),
    !!cost && formatCost(cost),
    formatDuration(seconds),
  ];
  return `${plural(steps.length, 'step')}: ${counts.join(', ')}. ${traffic.filter(Boolean).join(', ')}.`;
}

function reportDryRun(summary: PipelineSummary): string {
  const { steps } = summary;
  /** A plugin's step whose input cannot be known yet. */
  const isOpen = ({ cost, requests }: Partial<Summary>): boolean => cost === null && requests === undefined;
  function amounts(step: Partial<Summary>): string[] {
    const { pending, requests, tokens, cost } = step;
    const price = cost === null ? (tokens ? 'no price' : '') : cost === undefined ? '' : formatCost(cost);
    const counts = [pending, requests, tokens].map((count) => (count === undefined ? '' : formatCount(count)));
    return isOpen(step) ? ['?', '?', '?', '?'] : [...counts, price];
  }
  const known = sum(steps, ({ cost }) => cost ?? 0);
  const total = amounts({ ...summary, cost: known }).map((cell) => (steps.some(isOpen) ? `${cell}+` : cell));
  if (summary.cost === null && !steps.some(isOpen)) total[3] = known > 0 ? `${total[3]}+` : '';
  const table = formatTable([
    ['Step', 'Needs', 'Rows', 'To send', 'Requests', 'Tokens', 'Cost', 'Plan'],
    ...steps.map((step) => [
      step.name,
      step.needs.join(', '),
      step.rows === undefined ? '' : formatCount(step.rows),
      ...amounts(step),
      step.status === 'would-run' ? `run: ${step.reason}` : words(step.status),
    ]),
    ['Total', '', '', ...total, ''],
  ]);
  return steps.some(isOpen) ? `${table}\n\n? is known only once the steps that it needs have run.` : table;
}

const command = commandWithExamples('pipeline', 'run the steps of a YAML file that are out of date', [
  { comment: 'What would run, why, and at what cost', line: 'pipeline job.yaml --dry-run' },
  { comment: 'A trial, which leaves the real outputs alone', line: 'pipeline job.yaml --sample 20' },
  { comment: 'One step, and those that it needs', line: 'pipeline job.yaml vectors' },
  {
    comment: 'Every night, in the cloud, for at most five dollars',
    line: 'pipeline job.yaml --set LAKE=s3://lake --max-cost 5 --quiet',
  },
]);

const FILE_HELP = `
The file:
  steps:
    nodes:
      from: raw/nodes.parquet    # a path or a step; for sql, a map of names too
      sql: select id, name from input where name is not null
    vectors:
      from: nodes
      run: embed                 # the other keys are the flags of \`run embed\`
      text: [name]
      to: \${LAKE:-.}/vectors.parquet`;

const SHOWN_ROWS = 20;

/** On a terminal, a trial ends with the first rows of each table that no other step reads. */
async function showTrial({ steps }: PipelineSummary, { onNote }: PipelineOptions): Promise<void> {
  const [{ inspectWithView }, { renderRows }] = await Promise.all([
    import('../commands/inspect.js'),
    import('../formats/terminal/render-rows.js'),
  ]);
  for (const { name, output } of steps.filter(({ name }) => !steps.some(({ needs }) => needs.includes(name)))) {
    // A path with a masked variable in it cannot be opened.
    const table = await inspectWithView({ input: output, limit: SHOWN_ROWS }).catch(() => undefined);
    if (table) onNote?.(`\n${name}:\n${renderRows(table.columns, table.head, table.view)}\n`);
  }
}

async function call(options: PipelineOptions): Promise<PipelineSummary> {
  const { dryRun, limit, sample, onNote } = options;
  const summary = await pipeline({ ...options, onStep: dryRun ? undefined : (step) => onNote?.(describeStep(step)) });
  if (!dryRun && (limit ?? sample) !== undefined && process.stderr.isTTY) await showTrial(summary, options);
  return summary;
}

export const pipelineCommand: DeclaredCommand = withOptions(command, {
  Options: commandOptions,
  Budgets: pipelineBudgetOptions,
  Folders: folderOptions,
  Spark: sparkOptions,
})
  .argument('<file>', 'the pipeline, in YAML')
  .argument('[step...]', 'the steps to bring up to date, with those that they need (default: all)')
  .addHelpText('after', `${FILE_HELP}\n${EXIT_CODE_HELP}`)
  .action((input: unknown, steps: unknown, flags: Flags) =>
    execute({ ...flags, input, steps }, call, {
      job: jobName('pipeline', input),
      report: (result) => (result.dryRun ? reportDryRun(result) : undefined),
      summary: describeAll,
      isWholeOnError: true,
    }),
  );
