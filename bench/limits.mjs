// Jobs that are told nothing about the limit, against every kind of limit in test/helpers/quotas.mjs, side by side.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { startQuota } from '../test/helpers/quotas.mjs';
import { bucketline, printHead, printRow, withFolder } from './harness.mjs';

const MAX_REFUSED = 0.03;
const minute = (policy, more) => ({ policy, limit: 300, periodMs: 60_000, ...more });
const bucket = (burst, more) => ({ policy: 'bucket', perSecond: 10, burst, ...more });
const model = (latencyMs) => ({ latencyMs, spread: 1 });

/** A name, the goal for efficiency, the rows and the server. One with a `spread` is asked as a language model. */
const CASES = [
  ['300 a minute, silent', 0.85, 1500, minute('fixedWindow')],
  ['300 a minute, Retry-After', 0.85, 1500, minute('fixedWindow', { retryAfter: true })],
  ['300 in any minute', 0.85, 1500, minute('slidingWindow')],
  [
    '100 in any 10 s, refusals count',
    0.8,
    2400,
    { policy: 'slidingWindow', limit: 100, periodMs: 10_000, countsRefused: true },
  ],
  ['10/s after a burst of 600', 0.95, 3000, bucket(600)],
  ['10/s, no burst', 0.85, 2400, bucket(1)],
  ['10/s, refused with 503', 0.9, 2400, bucket(5, { status: 503 })],
  ['8 open requests', 0.92, 3800, { policy: 'openRequests', most: 8, latencyMs: 500 }],
  ['40 open requests, model', 0.88, 3200, { policy: 'openRequests', most: 40, ...model(3000) }],
  ['Model server with 256 slots', 0.75, 10_000, { policy: 'queue', slots: 256, ...model(5000) }],
  ['Model server with 2 slots', 0.85, 60, { policy: 'queue', slots: 2, ...model(8000) }],
];

async function tryCase(folder, rows, settings) {
  const server = await startQuota(settings);
  writeFileSync(join(folder, 'in.csv'), `t\n${Array.from({ length: rows }, (_, row) => `item ${row}\n`).join('')}`);
  const job = settings.spread
    ? ['prompt', 'in.csv', '--model', 'openai:any-model', '--base-url', `${server.url}/v1`, '--prompt', '{{t}}']
    : ['http', 'in.csv', '--url', `${server.url}/lookup?q={{t}}`, '--field', 'answer=q'];
  try {
    await bucketline(folder, ['run', ...job, '--max-time', '520s', '-o', 'out.parquet']);
    return server.report();
  } finally {
    server.close();
  }
}

export async function limits({ only }) {
  const chosen = CASES.filter(([name]) => name.includes(only));
  const reports = await Promise.all(
    chosen.map(([, , rows, settings]) => withFolder((folder) => tryCase(folder, rows, settings))),
  );
  printHead(['Service', 'Rows', 'Efficiency', 'Goal', 'Refused', 'Most open', 'Paid twice', 'Target met']);
  for (const [index, [name, goal, rows]] of chosen.entries()) {
    const { efficiency, refusedShare, peakOpen, repeats } = reports[index];
    const cells = [
      name,
      rows.toLocaleString('en'),
      efficiency.toFixed(2),
      goal.toFixed(2),
      refusedShare.toFixed(3),
      peakOpen,
      repeats,
    ];
    printRow(cells, efficiency >= goal && refusedShare <= MAX_REFUSED && repeats === 0);
  }
}
