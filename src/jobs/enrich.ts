import { type Summary, usageError } from '../common/errors.js';
import { STATE_FOLDER } from '../dataset/format.js';
import { checkOutputFolder } from '../dataset/guards.js';
import { openBuckets } from '../dataset/open-buckets.js';
import { OutputFolder } from '../dataset/output-folder.js';
import type { Plugin } from '../engine/plugin.js';
import { remove, removeIfEmpty } from '../storage/files.js';
import { join } from '../storage/paths.js';
import { nameOf } from '../table/columns.js';
import type { Crew } from './enrich/crew.js';
import { dryRun } from './enrich/dry-run.js';
import { enrichDataset } from './enrich/enrich-dataset.js';
import { resumeFormerJob } from './enrich/former-identity.js';
import { bucketNumberOf, withWholeGroups } from './enrich/groups.js';
import { applyRefresh, choosePlugin, purposeOf, withJob } from './enrich/job.js';
import { planLayout } from './enrich/layout.js';
import { withResources } from './enrich/resources.js';
import { Account, checkFailedRows } from './enrich/summary.js';
import { enrichOptions } from './options.js';
import { inputOf, readRequest } from './request.js';

export async function enrich(plugin: string | Plugin, given: { input: unknown }, crew?: Crew): Promise<Summary> {
  const started = performance.now();
  const choice = choosePlugin(plugin);
  const { options, hooks } = readRequest(enrichOptions, given, ['input', ...Object.keys(choice.options)]);
  const { output, shard } = options;
  if (crew && shard.count > 1)
    throw usageError('--shard has no use with --spark, which runs every shard.', 'Leave one of them out.');

  return withResources(options.maxTime, hooks, async ({ scratch, ...timed }) => {
    const opened = await openBuckets(inputOf(given), options, scratch, timed.hooks);
    const { columns } = opened.schema;
    const numbers = bucketNumberOf(opened);
    const rowColumns = columns.filter((column) => nameOf(column) !== numbers);
    const isNumbered = numbers !== undefined || opened.partitions.length === 0;
    const subject = { columns, rowColumns, isNumbered };
    const plan = await choice.plan(given, subject, options, timed.hooks);
    const layout = planLayout(
      plan,
      options,
      columns,
      opened.partitions.map(({ column }) => column),
    );
    await checkOutputFolder(options, [opened.folder]);
    const stateFolder = join(output, STATE_FOLDER);
    // Other machines cannot see a temporary folder.
    const groups = crew && !options.dryRun ? join(stateFolder, 'groups') : undefined;
    const input = await withWholeGroups(opened, layout, { ...timed.hooks, scratch }, groups);

    return withJob(plan, { ...timed, layout, options, shard }, async (fresh) => {
      const job = await resumeFormerJob(fresh, output);
      const account = new Account(job, started);
      if (options.dryRun) return applyRefresh(job, stateFolder).then(() => dryRun(input, output, job, account));

      account.rows = input.buckets.reduce(
        (sum, { entry }, index) => sum + (index % shard.count === shard.index ? entry.rows : 0),
        0,
      );
      return account.keep(async () => {
        if (crew) {
          await crew.enrich({ plugin: plugin as string, given, subject, input, destination: options, job, account });
          await remove(groups as string);
          await removeIfEmpty(stateFolder);
        } else {
          const folder = await OutputFolder.take(options, { job: purposeOf(job, input), shard });
          try {
            await applyRefresh(job, stateFolder, folder.lease);
            await enrichDataset(input, folder, { job, account });
          } finally {
            await folder.release();
          }
        }
        checkFailedRows(account.summary, job, output);
      });
    });
  });
}
