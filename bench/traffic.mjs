// What a run from S3 to S3 sends and fetches.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { HeadObjectCommand, PutObjectCommand } from '@aws-sdk/client-s3';
import { withCounter } from '../test/helpers/counting-proxy.mjs';
import { startSeaweedFs } from '../test/helpers/seaweedfs.mjs';
import { bucketline } from './harness.mjs';
import { data, megabytesText, report } from './race.mjs';
import { embedFlags, served } from './requests.mjs';

const [ROWS, DIMENSIONS] = [100_000, 32];

export async function traffic(folder) {
  data(folder, 'make', 'texts', ROWS, 'in.parquet');
  const input = readFileSync(join(folder, 'in.parquet'));
  const s3 = await startSeaweedFs();
  try {
    await s3.client.send(new PutObjectCommand({ Bucket: 'lake', Key: 'in.parquet', Body: input }));
    const command = (model) => ['run', 'embed', 's3://lake/in.parquet', ...embedFlags(model, DIMENSIONS)];
    const { traffic } = await served(ROWS, ({ model }) =>
      withCounter(s3, (env) => bucketline(folder, [...command(model), '-o', 's3://lake/out.parquet'], { env })),
    )();
    const { ContentLength } = await s3.client.send(new HeadObjectCommand({ Bucket: 'lake', Key: 'out.parquet' }));
    const needed = input.length + ContentLength;
    report(
      `100k embeddings of ${DIMENSIONS}, moved on S3`,
      `${megabytesText(traffic.bytes)}, ${traffic.requests.length} requests`,
      'the input and the output',
      megabytesText(needed),
      [traffic.bytes / needed, '× the bytes', '≤', 1.2],
    );
  } finally {
    await s3.close();
  }
}
