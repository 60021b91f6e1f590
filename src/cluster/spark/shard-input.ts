import { hostname } from 'node:os';
import { messageOf, throwIfStopped } from '../../common/errors.js';
import type { Dataset } from '../../dataset/dataset.js';
import { openShard } from '../../dataset/descriptor.js';
import type { PreviousTable } from '../../job/plan.js';
import { UnsharedInputError } from '../../stages/enrich/shard-runner.js';
import type { Scratch } from '../../storage/scratch.js';
import type { Attempt } from './attempt.js';

export const SHARE_PATHS =
  'Keep the input and the output on s3:// or gs://, or on a disk that every machine mounts at the same path.';

export const onExecutor = (message: string): string => `On the executor ${hostname()}: ${message}`;

/** Opens the buckets that the driver has given an attempt's shard. */
export async function openShardInput(
  { mailbox, shard: index, hooks: { signal } }: Attempt,
  scratch: Scratch,
): Promise<{ input: Dataset; previousTable?: PreviousTable }> {
  const { dataset, shard, previousTable } = await mailbox.readInput(index);
  const input = await openShard(dataset, shard, { signal, scratch }).catch((error: unknown) => {
    throwIfStopped(signal);
    throw new UnsharedInputError('failed', messageOf(error), SHARE_PATHS);
  });
  return { input, previousTable };
}
