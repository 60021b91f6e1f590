import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { expect, test } from 'vitest';
import { seeded, wait } from '../helpers/simulation.js';
import { expectVectorsOf, modelAt, provider, readTable, texts, until, writeTexts } from '../helpers/tables.js';
import { workdir } from '../helpers/workdir.js';

const [ROWS, BUCKET, BATCH, CONCURRENCY] = [20_000, 100, 25, 4];
const WORK = '.out.parquet.bucketline';

/** A file without its footer, whose stamp holds a time. */
function pagesOf(path) {
  const bytes = readFileSync(path);
  return bytes.subarray(0, -8 - bytes.readUInt32LE(bytes.length - 8));
}

// A sort goes through files of buckets. A plain run has only the answers as its checkpoint.
test.each([
  ['in one pass', '', { enrich: 14, write: 6 }],
  ['after a sort', ' --order-by id', { bucketize: 5, enrich: 10, write: 5 }],
])(
  'killed at 20 moments %s, a job ends with the same table, and no reader sees half a file',
  async (_, flags, kills) => {
    const [work, api] = [workdir(), await provider({ latency: 5 })];
    const rows = writeTexts(work.path('in.parquet'), texts(ROWS));
    const command = (output) =>
      `run embed in.parquet --text text ${modelAt(api.url, 1024)} --bucket-size ${BUCKET} --batch-size ${BATCH} --concurrency ${CONCURRENCY}${flags} -o ${output}`;
    const random = seeded(20);

    const namesIn = (folder) => (existsSync(work.path(folder)) ? readdirSync(work.path(folder)) : []);
    /** The staged files of the leases in a folder, leaving out those of runs that were killed. */
    const staged = (folder, dead) =>
      namesIn(folder).flatMap((name) =>
        name.startsWith('staging') && !dead.includes(name)
          ? namesIn(`${folder}/${name}`).map((file) => work.path(folder, name, file))
          : [],
      );
    const moments = {
      bucketize() {
        const [dead, files] = [namesIn(`${WORK}/buckets/_bucketline`), 1 + 60 * random()];
        return until(() => staged(`${WORK}/buckets/_bucketline`, dead).length >= files);
      },
      enrich() {
        const billed = api.report().billed + 1 + 20 * random();
        return until(() => api.report().billed >= billed);
      },
      write() {
        const dead = namesIn(WORK);
        return until(() => staged(WORK, dead).some((path) => statSync(path, { throwIfNoEntry: false })?.size > 0));
      },
    };

    const checked = new Set();
    for (const phase of Object.entries(kills).flatMap(([name, count]) => Array(count).fill(name))) {
      const moment = moments[phase]();
      const { child, ended } = work.start(command('out.parquet'));
      await moment;
      await wait(10 * random());
      child.kill('SIGKILL');
      expect((await ended).signal, phase).toBe('SIGKILL');
      for (const name of work.files(WORK).filter((each) => each.endsWith('.parquet') && !checked.has(each))) {
        expect(readTable(work.path(WORK, name)).numRows).toBe(BUCKET);
        checked.add(name);
      }
      expect(existsSync(work.path('out.parquet')), phase).toBe(false);
    }
    await work.ok(command('out.parquet'));
    expect(api.report().inputs - api.report().repeats).toBe(ROWS);
    expect(api.report().repeats).toBeLessThanOrEqual((kills.enrich + kills.write) * CONCURRENCY * BATCH);
    expect(existsSync(work.path(WORK))).toBe(false);

    await work.ok(`${command('calm.parquet')} --no-cache`);
    expectVectorsOf(work.path('out.parquet'), rows);
    expect(pagesOf(work.path('out.parquet')).equals(pagesOf(work.path('calm.parquet')))).toBe(true);
  },
);
