// The driver's side of a pass.

import { randomUUID } from 'node:crypto';
import { countRows } from '../../common/collections.js';
import type { PassRequest } from '../../stages/enrich/shard-runner.js';
import { isDivisible, type PassRunner } from '../../stages/passes/passes.js';
import { makeFolder } from '../../storage/files.js';
import { join } from '../../storage/paths.js';
import { assignBuckets, type Cluster, countShards, mailboxFolder, runCounted } from './cluster.js';
import type { PassWork } from './task-spec.js';

/** Their files are in the lease's staging folder, and go with it. */
export const passesOnCluster =
  ({ job, lease }: PassRequest, cluster: Cluster): PassRunner =>
  async (name, args, input) => {
    const total = countRows(input.buckets.map(({ entry }) => entry));
    job.hooks.onProgress?.({ phase: 'bucketize', done: 0, total });
    const mailbox = join(mailboxFolder(lease), randomUUID());
    const folder = join(mailbox, 'files');
    await lease.confirm();
    await makeFolder(folder);
    const opened = await cluster.open({ job, input, path: folder });
    const count = isDivisible(name) ? await countShards(cluster, opened, total, job.hooks.signal) : 1;
    const shards = assignBuckets(input, [...input.buckets.keys()], count);
    const work: PassWork = { kind: 'pass', name, args, folder, job: opened.artifacts.job };
    return runCounted(opened, { job, lease, mailbox, input, shards, work }, 'bucketize');
  };
