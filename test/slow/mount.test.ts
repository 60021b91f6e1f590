import { readdirSync, statSync } from 'node:fs';
import { expect, test } from 'vitest';
import { jobFolder } from '../helpers/job-folder.js';
import { texts, until } from '../helpers/tables.js';

/** As `rclone mount` without a cache, which opens an existing file for writing only to empty it. Here the whole folder is one. */
const mount = (refused) => `
import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
const check = (flags) => {
  if (${refused}) throw Object.assign(new Error('operation not permitted'), { code: 'EPERM' });
};
const [{ openSync, statfsSync }, { writeFile }] = [fs, fs.promises];
fs.openSync = (path, flags, mode) => check(flags) ?? openSync(path, flags, mode);
fs.promises.writeFile = async (path, text, options) => check(options?.flag) ?? writeFile(path, text, options);
fs.statfsSync = (path) => ({ ...statfsSync(path), ...(!path.includes('.home') && { type: 0x65735546 }) });
syncBuiltinESMExports();`;

function startOn(refused) {
  const job = jobFolder(texts(3));
  job.write('.home/.keep', '');
  job.write('mount.mjs', mount(refused));
  job.write(
    'f.mjs',
    `import fs from 'node:fs';\nexport const f = async () => { while (!fs.existsSync('go')) await new Promise((done) => setTimeout(done, 200)); return 1; };`,
  );
  const command = 'run fn in.parquet --module f.mjs#f --args id --order-by id --timeout 10m -o out.parquet';
  return { job, ...job.start(command, { env: { NODE_OPTIONS: '--import ./mount.mjs' } }) };
}

test('a run works, and renews its lease, where no file can be opened for writing again', async () => {
  const { job, ended } = startOn(`flags === 'r+'`);
  const leases = () => job.files().filter((name) => /^\.out[^/]*\/lease-/.test(name));
  await until(() => readdirSync(job.dir).includes('.out.parquet.bucketline') && leases().length > 0);
  const writtenAt = () => statSync(job.path(leases()[0])).mtimeMs;
  const first = writtenAt();
  await until(() => writtenAt() > first + 5000);
  // Nor can a file be read there while it is written, so new answers go to a mirror.
  expect(readdirSync(job.path('.home/.cache/bucketline'))).toContain('mirrors');
  job.write('go', '');
  expect([(await ended).code, job.out('f')]).toEqual([0, [1, 1, 1]]);
});

test('a run whose lease cannot be renewed stops, and says so', async () => {
  const { code, stderr } = await startOn(`flags === 'r+' || typeof flags === 'number'`).ended;
  expect([code, stderr]).toEqual([1, expect.stringContaining('cannot be renewed: operation not permitted')]);
});
