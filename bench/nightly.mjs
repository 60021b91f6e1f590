// Jobs on machines that keep nothing: the previous output, a cache on S3, a shared quota, and kills.
import { execFileSync } from 'node:child_process';
import { mkdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { withCounter } from '../test/helpers/counting-proxy.mjs';
import { KILL_SETTINGS, killTrial } from '../test/helpers/kill-trial.mjs';
import { startSeaweedFs } from '../test/helpers/seaweedfs.mjs';
import { BIN, bucketline, printHead, printRow, withFolder, withProvider, writeTexts } from './harness.mjs';
import { PYTHON } from './race.mjs';

const MAX_MEGABYTES = 512;
const embed = (model, output) => [
  'run',
  'embed',
  'in.parquet',
  '--text',
  'text',
  ...model,
  '--dimensions',
  '32',
  '-o',
  output,
];
const forget = (folder) => rmSync(join(folder, 'cache'), { recursive: true, force: true });

function writeRows(folder, count, order) {
  const query = `select id, 'the text of row ' || id as text from range(${count}) t(id) order by ${order}`;
  execFileSync(PYTHON, ['-c', `import duckdb; duckdb.sql("copy (${query}) to 'in.parquet'")`], {
    cwd: folder,
    stdio: 'ignore',
  });
}

async function previousOutput(rows, isShuffled) {
  printHead(['Run, with an empty cache', 'Paid for', 'Seconds', 'Of the first run', 'Peak MB', 'Target met']);
  await withFolder((folder) =>
    withProvider([], async ({ model, ledger }) => {
      let [first, paid] = [undefined, 0];
      const nights = [
        [`${rows.toLocaleString('en')} rows`, rows, 'id'],
        isShuffled
          ? ['1% new, and all shuffled', 1.01 * rows, 'hash(id)']
          : ['1% new, in front', 1.01 * rows, `id < ${rows}, id`],
      ];
      for (const [index, [name, count, order]] of nights.entries()) {
        writeRows(folder, Math.round(count), order);
        forget(folder);
        const { seconds, peakMegabytes } = await bucketline(folder, embed(model, 'out.parquet'));
        const sent = (await ledger()).inputs - paid;
        [first, paid] = [first ?? seconds, paid + sent];
        // A shuffle has no target for its time.
        const isMet =
          sent === (index === 0 ? rows : rows / 100) &&
          peakMegabytes < MAX_MEGABYTES &&
          (isShuffled || seconds <= first);
        printRow(
          [name, sent.toLocaleString('en'), seconds.toFixed(0), (seconds / first).toFixed(2), peakMegabytes],
          isMet,
        );
      }
    }),
  );
}

async function sharedCache(s3, rows) {
  printHead(['Cache on S3, empty machine', 'Paid for', 'Requests to S3', 'Seconds', 'Peak MB', 'Target met']);
  await withFolder((folder) =>
    withProvider([], async ({ model }) => {
      writeRows(folder, rows, 'id');
      for (const name of ['cold', 'warm']) {
        const flags = [...embed(model, `${name}.parquet`), '--cache-dir', 's3://lake/cache'];
        const { summary, traffic, seconds, peakMegabytes } = await withCounter(s3, (env) =>
          bucketline(folder, flags, { env: { ...env, XDG_CACHE_HOME: join(folder, name) } }),
        );
        const count = traffic.requests.length;
        const isMet =
          summary.enriched === (name === 'cold' ? rows : 0) && count < rows / 1000 && peakMegabytes < MAX_MEGABYTES;
        printRow(
          [
            `${rows.toLocaleString('en')} answers, ${name}`,
            summary.enriched.toLocaleString('en'),
            count,
            seconds.toFixed(0),
            peakMegabytes,
          ],
          isMet,
        );
      }
    }),
  );
}

async function sharedQuota(s3, seconds) {
  printHead(['Three runs under one `--quota`', 'Seconds', 'Quota used', 'Refused', 'Target met']);
  const cases = [20, 200].flatMap((rate) => [
    ['on a disk', rate],
    ['on S3', rate],
  ]);
  for (const [place, rate] of cases) {
    await withFolder((folder) =>
      withProvider(['--rps', String(rate), '--latency', '100'], async ({ model, ledger }) => {
        // The second and third start later, and each ends at another time.
        const runs = [0.6, 0.3, 0.1].map(async (part, index) => {
          const own = join(folder, String(index));
          mkdirSync(own);
          writeTexts(
            join(own, 'in.parquet'),
            Array.from({ length: part * rate * seconds }, (_, row) => `${index} ${row}`),
          );
          await sleep(index * 2000);
          const cache = place === 'on S3' ? `s3://lake/quota-${rate}` : join(folder, 'cache');
          const flags = ['--batch-size', '1', '--rate', `${rate}/s`, '--quota', 'api', '--cache-dir', cache];
          await bucketline(own, [...embed(model, 'out.parquet'), ...flags], {
            env: { ...s3.env, XDG_CACHE_HOME: own },
          });
        });
        await Promise.all(runs);
        const { quotaUsed, throttledShare, seconds: taken } = await ledger();
        printRow(
          [`${rate}/s, cache ${place}`, taken.toFixed(0), quotaUsed.toFixed(3), throttledShare.toFixed(3)],
          quotaUsed >= 0.95 && throttledShare <= 0.01,
        );
      }),
    );
  }
}

async function kills(s3) {
  printHead(['Answers kept in', 'Disk', 'Kills', 'Paid twice', 'Of those, too early', 'Target met']);
  for (const [name, setting] of Object.entries(KILL_SETTINGS)) {
    const result = await withFolder((folder) =>
      killTrial({ ...setting, folder, bin: BIN, s3, kills: setting.losesDisk ? 10 : 45, seed: 15 }),
    );
    printRow(
      [name, setting.losesDisk ? 'lost' : 'kept', result.kills, result.repeats, result.unexcused],
      result.unexcused === 0 && result.isSameTable,
    );
  }
}

export async function nightly({ seconds, only }) {
  const wants = (name) => name.includes(only);
  if (wants('previous')) await previousOutput(10_000_000, false);
  if (wants('shuffled')) await previousOutput(2_000_000, true);
  const parts = { cache: (s3) => sharedCache(s3, 1_000_000), quota: (s3) => sharedQuota(s3, seconds), kills };
  if (!Object.keys(parts).some(wants)) return;
  const s3 = await startSeaweedFs();
  try {
    for (const [name, run] of Object.entries(parts)) if (wants(name)) await run(s3);
  } finally {
    await s3.close();
  }
}
