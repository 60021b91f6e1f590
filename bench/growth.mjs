// Each command on a table, and on one ten times as long.
import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { MIXED } from './files.mjs';
import { bucketline } from './harness.mjs';
import { data, expectSame, memoryOf, race, report, timeOf, underCap } from './race.mjs';
import { served } from './requests.mjs';

/** Few, so that ten million of them fit on a disk. The work for each row is what grows. */
const DIMENSIONS = 16;

async function measureAll(folder, rows, rounds) {
  mkdirSync(folder);
  data(folder, 'make', 'mixed', rows, 'in.parquet');
  const digest = data(folder, 'digest', 'in.parquet', MIXED);
  const embedding = (verb, input, output) =>
    served(rows, ({ model }) =>
      bucketline(folder, [
        verb,
        'embed',
        input,
        '--text',
        'id,name',
        ...model,
        '--dimensions',
        String(DIMENSIONS),
        '-o',
        output,
      ]),
    );
  const bucketize = (output) => bucketline(folder, ['bucketize', 'in.parquet', '-o', output]);
  const plain = (command) => () => bucketline(folder, command.split(' '));
  await bucketize('buckets');
  const writers = {
    bucketize: () => bucketize('out'),
    enrich: embedding('enrich', 'buckets', 'out'),
    merge: plain('merge buckets -o out'),
    run: embedding('run', 'in.parquet', 'out'),
  };
  const check = (name) =>
    name in writers && expectSame(data(folder, 'digest', 'out', MIXED), digest, `The output of ${name}`);
  return race(
    folder,
    { ...writers, status: plain('status buckets'), inspect: plain('inspect in.parquet') },
    { rounds, check },
  );
}

export async function growth(folder, rounds) {
  const small = await measureAll(join(folder, 'small'), 1_000_000, rounds);
  const large = await measureAll(join(folder, 'large'), 10_000_000, rounds);
  for (const [command, ours] of Object.entries(large)) {
    const theirs = small[command];
    report(
      `\`${command}\`, 10M mixed rows`,
      ours,
      '1M rows',
      theirs,
      timeOf(ours, theirs, '≤', 11),
      memoryOf(ours, theirs, '≤', 1.3),
      underCap(ours, 400),
    );
  }
}
