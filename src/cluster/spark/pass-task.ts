// An executor's side of a pass. It needs no lease, since each attempt writes files of its own.

import { codeOf, describeError } from '../../common/errors.js';
import type { Dataset } from '../../dataset/dataset.js';
import { type CommandContext, withCommandContext } from '../../job/context.js';
import { defineJob, withJob } from '../../job/resolve.js';
import { chunkModelOf, planChunks } from '../../stages/chunk/plan.js';
import type { Move } from '../../stages/passes/move-rows.js';
import { runPass } from '../../stages/passes/passes.js';
import type { Attempt, Outcome } from './attempt.js';
import { openShardInput } from './shard-input.js';
import type { PassWork } from './task-spec.js';

async function runWithModel(work: PassWork, input: Dataset, command: CommandContext): Promise<unknown> {
  const context = { ...command.hooks, scratch: command.scratch, folder: work.folder };
  const chunks = work.name === 'move' && planChunks(input.schema, (work.args as Move).settings);
  if (!chunks) return runPass(work.name, work.args, input, context);
  const definition = await defineJob(work.job, chunks.schema.columns, command.hooks);
  return withJob(definition, { ...command, allowance: { limits: {}, ledgers: [] } }, (job) =>
    runPass(work.name, work.args, input, { ...context, chunkModel: chunkModelOf(job) }),
  );
}

export async function runPassTask(work: PassWork, attempt: Attempt): Promise<true> {
  if (!(await attempt.begin())) return true;
  const outcome = await withCommandContext(undefined, attempt.hooks, async (context): Promise<Outcome> => {
    const { input } = await openShardInput(attempt, context.scratch);
    try {
      return { result: await runWithModel(work, input, context) };
    } catch (error) {
      // A value that a condition cannot take is the same mistake on any machine.
      if (codeOf(error) !== 'usage') throw error;
      return { error: describeError(error) };
    }
  });
  await attempt.end(outcome);
  return true;
}
