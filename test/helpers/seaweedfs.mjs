import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { CreateBucketCommand, PutObjectCommand, S3Client } from '@aws-sdk/client-s3';
import { condaProgram } from '../../scripts/conda-env.mjs';

const WRITER = { accessKey: 'dummy-writer', secretKey: 'dummy-secret' };
const READER = { accessKey: 'dummy-reader', secretKey: 'dummy-secret' };
const IDENTITIES = [
  { name: 'writer', credentials: [WRITER], actions: ['Admin', 'Read', 'List', 'Tagging', 'Write'] },
  { name: 'reader', credentials: [READER], actions: ['Read', 'List'] },
];

async function freePorts(count) {
  const servers = Array.from({ length: count }, () => createServer().listen(0, '127.0.0.1'));
  await Promise.all(servers.map((server) => once(server, 'listening')));
  const ports = servers.map((server) => server.address().port);
  await Promise.all(servers.map((server) => once(server.close(), 'close')));
  return ports;
}

/** SeaweedFS on loopback with the bucket `lake`. `env` points a client at it, and `readerEnv` one that may not write. */
export async function startSeaweedFs() {
  const folder = mkdtempSync(join(tmpdir(), 'bucketline-s3-'));
  writeFileSync(join(folder, 's3.json'), JSON.stringify({ identities: IDENTITIES }));
  const names = ['s3', 'master', 'volume', 'filer'].flatMap((name) => [`${name}.port`, `${name}.port.grpc`]);
  const ports = await freePorts(names.length);
  const flags = {
    ...Object.fromEntries(names.map((name, index) => [name, ports[index]])),
    ...{ dir: folder, ip: '127.0.0.1', 'ip.bind': '127.0.0.1', 'master.telemetry': false, s3: true },
    ...{ 's3.config': join(folder, 's3.json'), 's3.port.iceberg': 0, 'master.raftHashicorp': true },
    ...{ 'filer.localSocket': join(folder, 'filer.sock'), 's3.localSocket': join(folder, 's3.sock') },
    ...{ 'volume.max': 200, 'master.volumeSizeLimitMB': 1000 },
  };
  const args = ['server', ...Object.entries(flags).map(([name, value]) => `-${name}=${value}`)];
  const child = spawn(condaProgram('weed'), args, {
    cwd: folder,
    env: { HOME: folder, TMPDIR: folder },
    stdio: 'ignore',
  });
  const ended = once(child, 'exit');
  async function close() {
    child.kill('SIGKILL');
    await ended;
    rmSync(folder, { recursive: true, force: true });
  }

  const endpoint = `http://127.0.0.1:${ports[0]}`;
  const credentials = { accessKeyId: WRITER.accessKey, secretAccessKey: WRITER.secretKey };
  const client = new S3Client({ endpoint, region: 'us-east-1', forcePathStyle: true, credentials });
  for (const giveUpAt = Date.now() + 120_000; ; await sleep(250)) {
    await client.send(new CreateBucketCommand({ Bucket: 'lake' })).catch(() => {});
    // Large enough to need the volume server, which is the last to start.
    const error = await client
      .send(new PutObjectCommand({ Bucket: 'lake', Key: 'ready', Body: Buffer.alloc(10_000) }))
      .then(
        () => undefined,
        (thrown) => thrown,
      );
    if (!error) break;
    if (child.exitCode !== null || Date.now() > giveUpAt) await close().then(() => Promise.reject(error));
  }
  const envFor = ({ accessKey, secretKey }) => ({
    AWS_ENDPOINT_URL: endpoint,
    AWS_ACCESS_KEY_ID: accessKey,
    AWS_SECRET_ACCESS_KEY: secretKey,
    AWS_REGION: 'us-east-1',
    AWS_EC2_METADATA_DISABLED: 'true',
  });
  return { endpoint, client, env: envFor(WRITER), readerEnv: envFor(READER), close };
}
