// Jobs on machines that keep nothing, against SeaweedFS.
import { execFileSync } from 'node:child_process';
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ListObjectsV2Command } from '@aws-sdk/client-s3';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { condaProgram } from '../../scripts/conda-env.mjs';
import { KILL_SETTINGS, killTrial } from '../helpers/kill-trial.mjs';
import { startSeaweedFs } from '../helpers/seaweedfs.mjs';
import { expectVectorsOf, provider, texts, until, writeTexts } from '../helpers/tables.js';
import { bin, root, workdir } from '../helpers/workdir.js';
import { extensionEnv } from './delta-env.js';
import { gateTo } from './gate.js';

let s3;
beforeAll(async () => {
  s3 = await startSeaweedFs();
});
afterAll(() => s3?.close());

const keysUnder = async (Prefix) =>
  ((await s3.client.send(new ListObjectsV2Command({ Bucket: 'lake', Prefix }))).Contents ?? []).map(({ Key }) =>
    Key.slice(Prefix.length),
  );

async function runner(options) {
  const [work, api] = [workdir(), await provider(options)];
  const command = (flags) => `run embed in.parquet --text text ${api.flags} --json ${flags}`;
  const forget = () => rmSync(work.path('.home'), { recursive: true, force: true });
  /** Runs the job on a new machine, and resolves to its result with the inputs that it was billed. */
  async function night(rows, flags, env = s3.env) {
    writeTexts(work.path('in.parquet'), rows);
    forget();
    const before = api.report().inputs;
    return { ...(await work.run(command(flags), { env })), billed: api.report().inputs - before };
  }
  async function expectTable(url, rows, env = s3.env) {
    await work.ok(`bucketize ${url} --bucket-column part -o check`, { env });
    await work.ok('merge check -o check.parquet');
    expectVectorsOf(work.path('check.parquet'), rows);
  }
  return { ...work, api, command, forget, night, expectTable };
}

describe('with the output on S3', () => {
  test('1% of 200,000 rows are paid for, whether they are appended, put in front or changed', async () => {
    const { night, expectTable, api } = await runner();
    const output = 's3://lake/nightly/out.parquet';
    let rows = texts(200_000);
    expect(await night(rows, `-o ${output}`)).toMatchObject({ code: 0, billed: 200_000 });
    for (const change of [
      () => [...rows, ...texts(2000, 'appended')],
      () => [...texts(2000, 'front'), ...rows],
      () => rows.map((text, row) => (row % 100 === 7 && row < 200_000 ? `changed ${row}` : text)),
    ]) {
      rows = change();
      expect(await night(rows, `-o ${output}`)).toMatchObject({ code: 0, billed: 2000 });
      await expectTable(output, rows);
    }
    expect(api.report().repeats).toBe(0);
    expect(await keysUnder('nightly/')).toEqual(['out.parquet']);
  });

  test('a Delta table answers for its rows, and a budget below one bucket gets there', async () => {
    const { night, expectTable, api } = await runner();
    const env = { ...s3.env, ...extensionEnv() };
    const flags = '--format delta --batch-size 10 --max-requests 10 -o s3://lake/delta/table';
    const codes = [];
    for (const count of [250, 251, 252]) codes.push((await night(texts(count).reverse(), flags, env)).code);
    expect(codes).toEqual([75, 75, 0]);
    expect(await night(texts(260), flags, env)).toMatchObject({ code: 0, billed: 8 });
    await expectTable('s3://lake/delta/table', texts(260), env);
    expect(api.report()).toMatchObject({ inputs: 260, repeats: 0 });
  });

  test('an enriched folder answers for rows that moved between its buckets', async () => {
    const { ok, run, path, api, forget, expectTable } = await runner();
    const enrich = `enrich embed buckets --text text ${api.flags} --batch-size 5 -o s3://lake/enriched`;
    const split = (rows) =>
      writeTexts(path('in.parquet'), rows) && ok('bucketize in.parquet --bucket-size 50 -o buckets');
    await split(texts(300));
    await ok(enrich, { env: s3.env });
    const rows = [...texts(300).reverse(), ...texts(10, 'new')];
    await split(rows);
    for (const code of [75, 0]) {
      forget();
      expect((await run(`${enrich} --max-requests 1`, { env: s3.env })).code).toBe(code);
    }
    await expectTable('s3://lake/enriched', rows);
    expect(api.report()).toMatchObject({ inputs: 310, repeats: 0 });
    expect((await keysUnder('enriched/')).filter((key) => key.startsWith('_bucketline'))).toEqual([]);
  });
});

describe('a cache on S3', () => {
  test('is filled by several machines at once, read by the segment, compacted and pruned', async () => {
    const { ok, path, api, night, files } = await runner();
    const cache = '--cache-dir s3://lake/shared';
    const rows = texts(30_000);
    await Promise.all(
      [0, 1, 2].map((part) => {
        writeTexts(path(`${part}.parquet`), rows.slice(10_000 * part, 10_000 * (part + 1)));
        const env = { ...s3.env, HOME: path(`home${part}`) };
        return ok(`run embed ${part}.parquet --text text ${api.flags} ${cache} -o out${part}.parquet`, { env });
      }),
    );
    const segments = async () => (await keysUnder('shared/')).filter((key) => key.endsWith('.seg'));
    // A run that is slow starts another now and then.
    const { length: written } = await segments();
    expect(written).toBeGreaterThanOrEqual(3);
    const gate = await gateTo(s3);
    expect(await night(rows, `${cache} -o a.parquet`, gate.env)).toMatchObject({ code: 0, billed: 0 });
    expect(gate.seen.length).toBeLessThan(16 + 3 * written);
    expectVectorsOf(path('a.parquet'), rows);
    expect(files('.home').filter((name) => readFileSync(path('.home', name)).includes('text 12'))).toEqual([]);

    const command = async (words) => (await ok(`cache ${words} ${cache} --json`, { env: s3.env })).json;
    expect((await command('prune --older-than 1h')).answers).toBe(0);
    expect(await segments()).toHaveLength(1);
    expect(await command('stats')).toMatchObject({
      folder: 's3://lake/shared',
      jobs: [{ answers: 30_000, label: expect.stringContaining('3-small') }],
    });
    // This machine's mirror still has the segments from before.
    await ok(`run embed in.parquet --text text ${api.flags} ${cache} -o b.parquet`, { env: s3.env });
    expectVectorsOf(path('b.parquet'), rows);
    expect(api.report().inputs).toBe(30_000);

    expect((await command('prune --older-than 0')).answers).toBe(30_000);
    expect(await keysUnder('shared/answers-v2/')).toEqual([]);
    await ok(`run embed in.parquet --text text ${api.flags} ${cache} --limit 5 -o c.parquet`, { env: s3.env });
    expect(api.report().inputs).toBe(30_005);
  });

  test("gets what a machine's own cache has, and serves a fork that may only read it", async () => {
    const { ok, api, night, path } = await runner();
    const cache = '--cache-dir s3://lake/forks';
    await night(texts(100), '-o first.parquet');
    await ok(`run embed in.parquet --text text ${api.flags} ${cache} -o second.parquet`, { env: s3.env });
    expect(await night(texts(90), `${cache} --offline --quiet -o a.parquet`, s3.readerEnv)).toMatchObject({
      code: 0,
      stderr: '',
    });
    expectVectorsOf(path('a.parquet'), texts(90));
    expect(await night(texts(105), `${cache} --offline -o b.parquet`, s3.readerEnv)).toMatchObject({
      code: 75,
      json: { pending: 5 },
    });

    // What cannot be uploaded goes beside the output when the run stops.
    const flags = `${cache} --batch-size 3 --max-requests 1 --quiet -o c.parquet`;
    const stopped = await night(texts(105), flags, s3.readerEnv);
    expect(stopped).toMatchObject({
      code: 75,
      stderr: expect.stringMatching(/^warning: .*other machines may pay again/),
    });
    expect((await night(texts(105), flags, s3.readerEnv)).code).toBe(0);
    expectVectorsOf(path('c.parquet'), texts(105));
    expect(api.report()).toMatchObject({ inputs: 105, repeats: 0 });
  });

  test('that cannot be read stops the run before anything is paid for again', async () => {
    const { night, path } = await runner();
    const flags = '--cache-dir s3://lake/flaky -o';
    await night(texts(100), `${flags} a.parquet`);
    for (const denied of [/list-type/, /^GET .*\.seg/]) {
      const gate = await gateTo(s3, (line) => (denied.test(line) ? 'deny' : undefined));
      const result = await night(texts(100), `${flags} b.parquet`, gate.env);
      expect(result).toMatchObject({ code: 1, billed: 0, stderr: expect.stringContaining('s3://lake/flaky') });
    }
    expect(await night(texts(100), `${flags} b.parquet`)).toMatchObject({ code: 0, billed: 0 });
    expectVectorsOf(path('b.parquet'), texts(100));
  });
});

describe.each([
  ['a disk', () => 'cache'],
  ['S3', (name) => `s3://lake/${name}`],
])('with the cache on %s', (_, cacheFor) => {
  function startRuns({ start, path, api }, sizes, flags) {
    return sizes.map((size, index) => {
      writeTexts(path(`${index}.parquet`), texts(size, `run${index}`));
      const env = { ...s3.env, HOME: path(`home${index}`) };
      return start(
        `run embed ${index}.parquet --text text ${api.flags} --batch-size 1 ${flags} -o out${index}.parquet`,
        { env },
      );
    });
  }

  test('runs under one quota keep to its rate, and take over the share of one that dies', async () => {
    const work = await runner({ rps: 20, latency: 50 });
    const [long, killed, short] = startRuns(
      work,
      [250, 5000, 30],
      `--rate 20/s --quota api --cache-dir ${cacheFor('rate')}`,
    );
    await until(() => work.api.report().billed > 150);
    killed.child.kill('SIGKILL');
    expect((await Promise.all([long.ended, short.ended])).map(({ code }) => code)).toEqual([0, 0]);
    // Each alone would send at the whole rate, and one that kept a half or a third would use about that.
    expect(work.api.report().throttledShare).toBeLessThan(0.03);
    expect(work.api.report().quotaUsed).toBeGreaterThan(0.7);
  });

  test('a budget over a period holds for runs at the same time, and across a kill', async () => {
    const work = await runner({ latency: 20 });
    const flags = `--max-requests 300/day --quota api --concurrency 2 --cache-dir ${cacheFor('budget')}`;
    const runs = startRuns(work, [400, 400, 400], flags);
    await until(() => work.api.report().requests > 100);
    runs[0].child.kill('SIGKILL');
    expect((await Promise.all(runs.slice(1).map(({ ended }) => ended))).map(({ code }) => code)).toEqual([75, 75]);
    expect((await startRuns(work, [0, 400], flags)[1].ended).code).toBe(75);
    expect(work.api.report().requests).toBeLessThanOrEqual(300);
    expect(work.api.report().requests).toBeGreaterThan(280);
  });
});

test.each(['a cache on S3', 'a cache on S3 alone'])(
  'kills cost no more than is promised, with the answers in %s',
  async (name) => {
    const setting = KILL_SETTINGS[name];
    const result = await killTrial({
      ...setting,
      folder: workdir().dir,
      bin,
      s3,
      kills: setting.losesDisk ? 2 : 8,
      seed: 1,
    });
    expect(result).toMatchObject({ unexcused: 0, isSameTable: true });
  },
);

describe('the page on cron and CI', () => {
  const page = readFileSync(join(root, 'docs/cron-and-ci.md'), 'utf8');
  const blocksOf = (language) =>
    [...page.matchAll(new RegExp(`\`\`\`${language}\n(.*?)\`\`\``, 'gs'))].map(([, text]) => text);

  test('has workflows that pass actionlint', () => {
    const { path } = workdir();
    expect(blocksOf('yaml').length).toBeGreaterThan(0);
    for (const workflow of blocksOf('yaml')) {
      writeFileSync(path('workflow.yml'), workflow);
      expect(execFileSync(condaProgram('actionlint'), [path('workflow.yml')], { encoding: 'utf8' })).toBe('');
    }
  });

  test('has a crontab line that prints nothing for a budget that was reached, and does for a failure', async () => {
    const { path, dir, api, start } = await runner();
    writeFileSync(
      path('env'),
      `export OPENAI_BASE_URL=${api.url}/v1 OPENAI_API_KEY=made-up\nbucketline() { "$NODE" "$BIN" "$@"; }`,
    );
    const line = blocksOf('crontab')[0]
      .trim()
      .split('\n')
      .pop()
      .replace(/^(\S+ ){5}/, '');
    const script = line
      .replace('/etc/bucketline.env', path('env'))
      .replaceAll('/data/', `${dir}/`)
      .replace('--text title', '--text text --price 1M');
    const cron = () => start([], { wrapper: ['sh', '-c', script], env: { NODE: process.execPath, BIN: bin } }).ended;
    expect((await cron()).stdout).toContain('items.parquet');
    writeTexts(path('items.parquet'), texts(100));
    expect(await cron()).toMatchObject({ stdout: '', stderr: '' });
    expect(api.report().inputs).toBeGreaterThan(0);
    expect(api.report().inputs).toBeLessThan(100);
  });
});
