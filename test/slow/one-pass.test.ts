// `run` writes its output while it works, from row ranges of its input.
import { existsSync, readFileSync, rmSync, statSync, utimesSync, writeFileSync } from 'node:fs';
import { Float64, Table, Utf8, vectorFromArray } from 'apache-arrow';
import { describe, expect, test } from 'vitest';
import { run } from '../../dist/index.js';
import { duckdb } from '../helpers/duckdb.js';
import { server } from '../helpers/server.js';
import { wait } from '../helpers/simulation.js';
import { column, expectVectorsOf, provider, texts, until, writeTable, writeTexts } from '../helpers/tables.js';
import { workdir } from '../helpers/workdir.js';

const WORK = '.out.parquet.bucketline';

const upperCase = (call) => ({
  name: 'upper',
  identity: 'upper',
  reads: ['text'],
  adds: [{ name: 'upper', type: new Utf8() }],
  batch: { size: 500 },
  input: (row) => row.text,
  call: async (inputs) => (await call(inputs)) ?? inputs.map((text) => text.toUpperCase()),
});

test.each(['parquet', 'jsonl'])(
  'a slow first row holds up no other, and %s still has them in order',
  async (format) => {
    const work = workdir();
    // More than twice the rows that are kept in memory.
    const rows = writeTexts(work.path('in.parquet'), texts(250_000));
    let asked = 0;
    const plugin = upperCase(async (inputs) => {
      asked += inputs.length;
      if (inputs.includes(rows[0])) await until(() => asked === rows.length);
    });
    const output = work.path(`out.${format}`);
    const options = { input: work.path('in.parquet'), output, concurrency: 4, cacheDir: work.path('cache') };
    expect(await run(plugin, options)).toMatchObject({ enriched: rows.length, failed: 0, retries: 0 });
    const isRight = "id = row - 1 and text = 'text ' || id and upper = 'TEXT ' || id";
    const query = `select count(*), count_if(${isRight}) from (select row_number() over () as row, * from '${output}')`;
    expect((await duckdb(query)).map(Number)).toEqual([rows.length, rows.length]);
  },
);

describe('-o -', () => {
  const lookUp = (url) => `run http in.parquet --url ${url}/{{id}} --concurrency 2 -o -`;

  test('prints the rows that are ready while a later one is still open', async () => {
    const work = workdir();
    writeTexts(work.path('in.parquet'), texts(6));
    let held;
    const { url } = await server((request, response) => {
      if (request.url !== '/3') return request.url;
      held = response.writeHead(200);
    });
    const { output, ended } = work.start(lookUp(url));
    const printed = () =>
      output.stdout
        .split('\n')
        .slice(0, -1)
        .map((line) => JSON.parse(line).response);
    await until(() => held && printed().length === 3);
    held.end('late');
    expect((await ended).code).toBe(0);
    expect(printed()).toEqual(['/0', '/1', '/2', 'late', '/4', '/5']);
  });

  test('a reader that goes away ends the spending, and what was paid for is kept', async () => {
    const [work, api] = [workdir(), await provider({ latency: 50 })];
    writeTexts(work.path('in.parquet'), texts(100_000));
    const command = `run embed in.parquet --text text ${api.flags} --batch-size 50`;
    const wrapper = ['bash', '-o', 'pipefail', '-c', '"$@" | head -3', 'bash'];
    const { stdout, stderr } = await work.ok(`${command} -o -`, { wrapper });
    expect(
      stdout
        .trim()
        .split('\n')
        .map((line) => JSON.parse(line).id),
    ).toEqual([0, 1, 2]);
    expect(stderr).not.toMatch(/error/i);
    const { inputs } = api.report();
    expect(inputs).toBeLessThan(5000);
    expect((await work.ok(`${command} -o out.parquet --dry-run --json`)).json.cached).toBe(inputs);
  });

  test('a reader that pauses holds the spending back', async () => {
    const [work, api] = [workdir(), await provider()];
    writeTexts(work.path('in.parquet'), texts(40_000));
    const { child, ended } = work.start(`run embed in.parquet --text text ${api.flags} -o -`);
    child.stdout.pause();
    await until(() => api.report().inputs > 0);
    for (let before = 0; before < api.report().inputs; await wait(2000)) before = api.report().inputs;
    expect(api.report().inputs).toBeLessThan(20_000);
    child.stdout.resume();
    const { code, stdout } = await ended;
    expect([code, stdout.trim().split('\n').length, api.report().repeats]).toEqual([0, 40_000, 0]);
  });
});

test('status shows a run that was stopped or killed, and its work folder holds no rows', async () => {
  const [work, api] = [workdir(), await provider({ latency: 20 })];
  const rows = writeTexts(work.path('in.parquet'), texts(5000).with(7, 'POISON'));
  const command = `run embed in.parquet --text text ${api.flags} --bucket-size 100 --batch-size 10 --concurrency 1 --max-failed 1 -o out.parquet`;
  const status = async () => (await work.run('status out.parquet --json')).json;
  const { code, json } = await work.run(`${command} --max-requests 33 --json`);
  expect(code).toBe(75);
  const stopped = await status();
  expect(stopped).toMatchObject({
    finished: false,
    buckets: { total: 50, done: 1, failed: 1, pending: 48 },
    rows: { total: 5000, done: json.enriched, failed: 1, pending: json.pending },
    errors: [{ rows: 1, bucket: 'bucket=0', row: 7 }],
  });
  expect(work.files(WORK).filter((name) => /parquet|tmp$/.test(name))).toEqual([]);

  const { child, ended } = work.start(command);
  await until(() => api.report().inputs > 1500);
  child.kill('SIGKILL');
  await ended;
  const killed = await status();
  expect(killed.finished).toBe(false);
  expect(killed.rows.done).toBeGreaterThan(stopped.rows.done);
  expect(killed.rows.done).toBeLessThanOrEqual(api.report().inputs);

  await work.ok(command);
  expectVectorsOf(work.path('out.parquet'), rows.with(7, null));
  expect(await status()).toMatchObject({ finished: true, rows: { done: 4999, failed: 1, pending: 0 } });
});

test('with no cache, an input that was only touched is up to date, and one that changed by a byte is not', async () => {
  const [work, api] = [workdir(), await provider()];
  const rows = writeTexts(work.path('in.parquet'), texts(50));
  const command = `run embed in.parquet --text text ${api.flags} --columns id --no-cache -o out.parquet`;
  await work.ok(command);
  const written = statSync(work.path('out.parquet')).mtimeMs;
  utimesSync(work.path('in.parquet'), 1, 1);
  await work.ok(command);
  expect([api.report().inputs, statSync(work.path('out.parquet')).mtimeMs]).toEqual([50, written]);

  // Two rows change places, which leaves the footer as it was.
  const swapped = writeTexts(work.path('in.parquet'), rows.with(22, rows[23]).with(23, rows[22]));
  await work.ok(command);
  expectVectorsOf(work.path('out.parquet'), swapped);
});

test("another writer's large row groups keep their pages, but for floats, whose bounds may hide a NaN", async () => {
  const [work, api] = [workdir(), await provider()];
  const [input, output] = ['in.parquet', 'out.parquet'].map((name) => work.path(name));
  const rows = `select i as id, 'text ' || i as text, repeat(md5(i::varchar), 20) as body, [i, null, 2] as list,
    if(i = 5000, 'nan'::double, i) as score from range(12288) t(i)`;
  await duckdb(`copy (${rows}) to '${input}' (row_group_size 4096, compression zstd, dictionary_size_limit 0)`);
  await work.ok(`run embed in.parquet --text text ${api.flags} -o out.parquet`);

  const chunksOf = async (path, name) => {
    const places =
      await duckdb(`select data_page_offset::int, total_compressed_size::int from parquet_metadata('${path}')
      where path_in_schema like '${name}%' order by row_group_id`);
    const file = readFileSync(path);
    return [0, 2, 4].map((at) => file.toString('hex', places[at], places[at] + places[at + 1]));
  };
  for (const name of ['id', 'body', 'list'])
    expect(await chunksOf(output, name), name).toEqual(await chunksOf(input, name));
  const differing = `select count(*) from (from '${input}' except select id, text, body, list, score from '${output}')`;
  expect(await duckdb(differing)).toEqual([0n]);
  expect(await duckdb(`select id from '${output}' where score > 1e9`)).toEqual([5000n]);
  expectVectorsOf(output, texts(12_288));
});

test('rows stay together when files, row groups, buckets and the limit all end at different rows', async () => {
  const work = workdir();
  const all = texts(700);
  for (const [index, [from, to]] of [
    [0, 230],
    [230, 230],
    [230, 700],
  ].entries()) {
    const text = vectorFromArray(all.slice(from, to), new Utf8());
    const number = vectorFromArray([...all.keys()].slice(from, to), new Float64());
    writeTable(work.path(`in-${index}.parquet`), new Table({ number, text }), { rowGroupSize: 97, pageBytes: 64 });
  }
  for (const [bucketSize, limit] of [
    [1, 240],
    [50, 699],
    [97, 230],
    [1000, 1],
    [33, undefined],
  ]) {
    const output = work.path('out.parquet');
    const options = { input: work.path('in-*.parquet'), output, bucketSize, limit, cacheDir: work.path('cache') };
    await run(
      upperCase(() => {}),
      options,
    );
    const wanted = all.slice(0, limit);
    expect(['number', 'text', 'upper'].map((name) => column(output, name))).toEqual([
      [...wanted.keys()],
      wanted,
      wanted.map((text) => text.toUpperCase()),
    ]);
    rmSync(output);
  }
  expect(existsSync(work.path(WORK))).toBe(false);
});

test('an input that is overwritten in place during the run stops it, even with the same layout', async () => {
  const work = workdir();
  const [input, other] = ['in.parquet', 'other.parquet'].map((name) => work.path(name));
  // The numbers of the second row group change places, and its footer stays the same.
  const write = (path, number) =>
    duckdb(`copy (select 'text ' || i as text, ${number} as number from range(4096) t(i)) to '${path}'
      (row_group_size 2048, compression uncompressed)`);
  await write(input, 'i');
  await write(other, 'if(i < 2048, i, 6143 - i)');
  const options = { input, output: work.path('out.parquet'), cacheDir: work.path('cache') };
  const overwriting = upperCase(() => writeFileSync(input, readFileSync(other)));
  await expect(run(overwriting, options)).rejects.toThrow('in.parquet changed during the run');
  expect(existsSync(options.output)).toBe(false);
  await run(
    upperCase(() => {}),
    options,
  );
  expect(column(options.output, 'number').at(-1)).toBe(2048n);
});

test('a job with no cache keys goes on after a stop, though rows were appended meanwhile', async () => {
  const work = workdir();
  const sent = [];
  const plugin = { ...upperCase((inputs) => void sent.push(...inputs)), cache: false, batch: { size: 10 } };
  const options = { input: work.path('in.parquet'), output: work.path('out.jsonl'), bucketSize: 50 };
  writeTexts(options.input, texts(200));
  await expect(run(plugin, { ...options, maxRequests: 12 })).rejects.toMatchObject({ code: 'try-later' });
  const rows = writeTexts(options.input, texts(230));
  await run(plugin, options);
  expect(sent.toSorted()).toEqual(rows.toSorted());
});

test('after failed rows, an output with no stamp leaves its answers for a machine with an empty cache', async () => {
  const [work, api] = [workdir(), await provider()];
  writeTexts(work.path('in.parquet'), texts(100).with(5, 'POISON'));
  const command = `run embed in.parquet --text text ${api.flags} -o out.jsonl --json`;
  expect((await work.run(command)).code).toBe(3);
  expect((await work.run('status out.jsonl --json')).json).toMatchObject({ finished: true, errors: [{ row: 5 }] });
  expect((await work.run(`${command} --cache-dir empty`)).json).toMatchObject({ cached: 99, enriched: 0, failed: 1 });
});
