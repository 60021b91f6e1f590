// The driver's side of writing a table's data files on a cluster.

import { countRows, sum } from '../../common/collections.js';
import { type DataFile, type DataFilesSpec, FILE_BYTES } from '../../dataset/delta/data-files.js';
import type { WriteRequest } from '../../stages/enrich/shard-runner.js';
import { resolve } from '../../storage/paths.js';
import { assignBuckets, type Cluster, runCounted } from './cluster.js';
import type { WriteWork } from './task-spec.js';

/** Resolves to the files in the order of their rows. */
export async function writeOnCluster(
  { plan, input, drop, lease }: WriteRequest,
  spec: DataFilesSpec,
  cluster: Cluster,
): Promise<DataFile[]> {
  const { job } = plan;
  const parts = input.buckets.flatMap((bucket) => bucket.parts);
  if (countRows(parts) === 0) return [];
  const wanted = cluster.options.sparkShards ?? Math.ceil(sum(parts, ({ size }) => size) / FILE_BYTES);
  const shards = assignBuckets(input, [...input.buckets.keys()], wanted);
  const files = { ...spec, table: resolve('.', spec.table), staging: resolve('.', spec.staging) };
  const work: WriteWork = { kind: 'write', drop, files };
  return (await runCounted<DataFile[]>(await cluster.open(plan), { job, lease, input, shards, work }, 'merge')).flat();
}
