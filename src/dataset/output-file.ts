import { basename, dirname, join } from 'node:path';
import { hashValue } from '../common/hash.js';
import { truePath } from '../storage/files.js';
import { Lease } from './lease.js';

const LONGEST_NAME_BYTES = 200;

/** The datasets that `run` keeps in the work folder. */
export const WORK = { buckets: 'buckets', enriched: 'enriched' } as const;

/** Where a file is really written, and the hidden folder beside it for its lease and work files. */
export async function locateOutputFile(output: string): Promise<{ path: string; workFolder: string }> {
  // A link is followed, so that it stays a link and two names for one file share a lease.
  const path = await truePath(output);
  const name = Buffer.byteLength(basename(path)) > LONGEST_NAME_BYTES ? hashValue(basename(path)) : basename(path);
  return { path, workFolder: join(dirname(path), `.${name}.bucketline`) };
}

export const leaseOutputFile = (workFolder: string, output: string): Promise<Lease> =>
  Lease.take(workFolder, output, { job: '', shard: { index: 0, count: 1 } });
