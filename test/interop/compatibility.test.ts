// The two promises: a script written against a release keeps working, and what a release stored is not paid for again.
// Each release is built from its commit and really run, so nothing here depends on a recording.
import { execFile } from 'node:child_process';
import { cpSync, mkdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { promisify } from 'node:util';
import { beforeAll, describe, expect, test } from 'vitest';
import { scriptedServer } from '../helpers/scripted-server.js';
import { column, expectVectorsOf, provider, texts, writeTexts } from '../helpers/tables.js';
import { writeModel } from '../helpers/tiny-model.js';
import { airports, root, workdir } from '../helpers/workdir.js';
import { extensionEnv } from './delta-env.js';
import { python } from './python.js';
import { buildRelease, RELEASES } from './release.js';

const exec = promisify(execFile);
const ROWS = 60;
const KEY = 'sk-made/up+key==';
const words = (...parts) => parts.flatMap((part) => (typeof part === 'string' ? part.split(' ') : part));
const missing = (before, now) => before.filter((each) => !now.includes(each));

/** Such as `steps[].name`, for every field at any depth. */
const pathsIn = (value, path = '') =>
  typeof value !== 'object' || value === null
    ? []
    : Object.entries(value).flatMap(([key, each]) => {
        const inner = Array.isArray(value) ? `${path}[]` : `${path}.${key}`;
        return [inner, ...pathsIn(each, inner)];
      });

describe.each(RELEASES)('release %s', (commit) => {
  let release;
  beforeAll(async () => {
    release = await buildRelease(commit);
  });

  /** A folder with a table, the stand-in API, and both versions of the command. */
  async function setUp(env = {}) {
    const work = workdir();
    const api = await provider();
    const rows = writeTexts(work.path('in.parquet'), texts(ROWS));
    const base = { env: { TOKEN: KEY, ...env } };
    const released = { ...base, command: join(release, 'bin/bucketline.js') };
    return {
      ...work,
      api,
      rows,
      write: (name, text) => writeFileSync(work.path(name), text),
      read: (name) => readFileSync(work.path(name), 'utf8'),
      old: (...args) => work.ok(words(...args), released),
      oldEnds: (...args) => work.run(words(...args), released),
      now: (...args) => work.ok(words(...args), base),
      nowEnds: (...args) => work.run(words(...args), base),
    };
  }

  test("Gemini's stored vectors are kept, and a column never mixes two ways of asking", async () => {
    const work = await setUp();
    const server = await scriptedServer(({ requests }) => ({
      body: { embeddings: requests.map(() => ({ values: [3, 4] })) },
    }));
    const job = (model, output) =>
      `run embed in.parquet --text text --model gemini:${model} --dimensions 2 --base-url ${server.url} -o ${output}`;
    const [first, second] = [job('gemini-embedding-001', 'a.parquet'), job('gemini-embedding-2', 'b.parquet')];
    for (const command of [first, second]) await work.old(command);
    writeTexts(work.path('in.parquet'), [...work.rows, 'new']);
    const sentBy = async (...command) => {
      server.requests.length = 0;
      const { stderr } = await work.now(...command, '--cache-dir empty');
      return [server.requests.flatMap(({ json }) => json.requests.map(({ content }) => content.parts[0].text)), stderr];
    };
    expect((await sentBy(first))[0]).toEqual(['new']);
    expect(new Set(column(work.path('a.parquet'), 'embedding').map((vector) => vector.get(0)))).toEqual(
      new Set([Math.fround(0.6)]),
    );
    expect(await sentBy(second)).toEqual([['new'], expect.stringContaining('--refresh')]);
    expect((await sentBy(second, '--refresh'))[0]).toContain('title: none | text: new');
    expect(await sentBy(second)).toEqual([[], expect.not.stringContaining('--refresh')]);
  });

  const jobsAt = ({ url, flags }) => ({
    embed: words('embed in.parquet --text text,id', flags),
    http: words(`http in.parquet --url ${url}/lookup?q={{text}} --field lat:float64=place.lat --field id2:int64=id`, [
      '-H',
      'Authorization: Bearer {{env.TOKEN}}',
    ]),
    'http in batches': words(
      `http in.parquet --url ${url}/lookup --item {"q":"{{text}}"} --body {"items":{{items}}} --results results`,
    ),
    prompt: words(`prompt in.parquet --model openai:m --base-url ${url}/v1 --prompt {{text}}:{{id}}:{{env.TOKEN}}`),
    'prompt with fields': words(
      `prompt in.parquet --model openai:m --base-url ${url}/v1 --prompt {{text}} --field mood:enum(a|b) --field n:int64`,
    ),
  });

  describe('what it stored', () => {
    test.each(Object.keys(jobsAt({ url: '', flags: '' })))('the cache and the output of %s', async (name) => {
      const { api, old, now, read } = await setUp();
      const job = jobsAt(api)[name];
      await old('run', job, '-o out.parquet');
      await old('run', job, '-o before.jsonl');
      const paid = api.report().requests;

      await now('run', job, '-o out.parquet --no-cache');
      await now('run', job, '-o after.jsonl');
      expect(api.report().requests).toBe(paid);
      expect(read('after.jsonl')).toBe(read('before.jsonl'));
    });

    test.each([
      ['intact', () => {}, 0],
      ['damaged in its header', (path) => writeFileSync(path, readFileSync(path).fill(0x5a, 0, 4096)), 1],
    ])('a cache that is %s, before and after a prune moves it to segments', async (_, damage, warnings) => {
      const { api, old, now, path, files, rows } = await setUp();
      const job = `run embed in.parquet --text text ${api.flags} --batch-size 5 --cache-dir cache --quiet -o`;
      await old(job, 'a.parquet');
      damage(
        path(
          'cache',
          files('cache').find((name) => name.endsWith('.sqlite')),
        ),
      );
      expect((await now(job, 'b.parquet')).stderr.match(/was damaged/g) ?? []).toHaveLength(warnings);
      const stats = async () => (await now('cache stats --cache-dir cache --json')).json.jobs;
      expect(await stats()).toMatchObject([{ answers: ROWS }]);

      expect((await now('cache prune --cache-dir cache --older-than 1d --json')).json.answers).toBe(0);
      expect(files('cache').filter((name) => name.includes('.sqlite'))).toEqual([]);
      expect(await stats()).toMatchObject([{ answers: ROWS }]);
      expect((await now(job, 'c.parquet')).stderr).toBe('');
      expectVectorsOf(path('c.parquet'), rows);
      expect(api.report().inputs).toBe(ROWS);
    });

    test.each(['--cache-dir cache', '--every-row'])(
      'an output with %s, once the cache is gone and rows have moved',
      async (flags) => {
        const { api, old, now, path, rows } = await setUp();
        const job = `run embed in.parquet --text text ${api.flags} ${flags} -o out.parquet`;
        await old(job);
        rmSync(path('cache'), { recursive: true, force: true });
        const more = writeTexts(path('in.parquet'), [...rows, 'new']);
        await now(job);
        expectVectorsOf(path('out.parquet'), more);
        expect(api.report()).toMatchObject({ inputs: ROWS + 1, repeats: 0 });
      },
    );

    test('an output and a stopped run of http with --every-row and a token', async () => {
      const { api, old, oldEnds, now } = await setUp();
      const job = words('run', jobsAt(api).http, '--every-row');
      await old(job, '-o done.parquet');
      expect((await oldEnds(job, '-o stopped.parquet --max-requests 7')).code).toBe(75);
      for (const output of ['done', 'stopped']) await now(job, `-o ${output}.parquet`);
      expect(api.report().requests).toBe(2 * ROWS);
    });

    test('the cache of a local model', async () => {
      const { old, now, path } = await setUp();
      writeModel(path('tiny'));
      const job = 'run embed in.parquet --text text --model local:./tiny --json -o';
      await old(job, 'before.parquet');
      expect((await now(job, 'after.parquet')).json).toMatchObject({ cached: ROWS, enriched: 0 });
    });

    test('a cached answer that echoed a key', async () => {
      const { old, now, read } = await setUp();
      const server = await scriptedServer((json, { request }) => {
        const key = request.headers.authorization;
        return { body: { ...json, key, link: `/next?key=${encodeURIComponent(key)}` } };
      });
      const job = words(`run http in.parquet --url ${server.url} --body {"q":"{{text}}"}`, [
        '-H',
        'Authorization: Bearer {{env.TOKEN}}',
      ]);
      await old(job, '-o before.jsonl');
      await now(job, '-o after.jsonl');
      expect(server.requests).toHaveLength(ROWS);
      expect(read('after.jsonl')).toBe(read('before.jsonl'));
    });

    test('buckets and an enriched folder, also once the buckets are written again', async () => {
      const { api, old, now, path, rows } = await setUp();
      const split = 'bucketize in.parquet --bucket-size 25 -o buckets --json';
      const job = `enrich embed buckets --text text ${api.flags} --no-cache -o enriched`;
      await old(split);
      await old(job);

      expect((await now(split)).json.upToDate).toBe(true);
      await now(job);
      writeTexts(path('in.parquet'), rows);
      expect((await now(split)).json.upToDate).toBe(false);
      await now(job);
      await now('merge enriched -o out.parquet');
      expectVectorsOf(path('out.parquet'), rows);
      expect(api.report().inputs).toBe(ROWS);
    });

    test('outputs from files of other writers, once those files are touched', async () => {
      const { api, old, now, path, dir } = await setUp();
      await python(
        `import sys, os, datetime, decimal, duckdb, pandas as pd, polars as pl
os.chdir(sys.argv[1]); os.mkdir('parts')
frame = pd.DataFrame({'text': ['a', 'b', 'c'], 'kind': pd.Categorical(['x', 'y', 'x']), 'x': [1.5, None, 0.0],
    'at': pd.to_datetime(['2024-01-01'] * 3).tz_localize('Europe/Oslo'), 'sum': [decimal.Decimal('1.50')] * 3})
frame.to_parquet('pandas.parquet'); frame.to_csv('pandas.csv', index=False)
frame.to_parquet('parts/1.parquet'); frame.assign(text=['d', 'e', 'f']).to_parquet('parts/2.parquet')
frame[['text', 'kind', 'x']].to_json('pandas.jsonl', orient='records', lines=True)
pl.from_pandas(frame).write_parquet('polars.parquet')
duckdb.sql("copy (from 'pandas.parquet') to 'duckdb' (format parquet, partition_by kind)")`,
        dir,
      );
      const inputs = ['pandas.parquet', 'pandas.csv', 'pandas.jsonl', 'polars.parquet', 'parts', 'duckdb'];
      const job = (input) => `run embed ${input} --text text,kind,x ${api.flags} --no-cache -o out-${input}.parquet`;
      for (const input of inputs) await old(job(input));
      const paid = api.report().requests;

      for (const input of inputs) {
        cpSync(path(input), path('copy'), { recursive: true });
        rmSync(path(input), { recursive: true });
        cpSync(path('copy'), path(input), { recursive: true });
        rmSync(path('copy'), { recursive: true });
        await now(job(input));
        expect(api.report().requests, input).toBe(paid);
      }
    });

    test.each(['--cache-dir cache', '--no-cache', '--every-row'])('a stopped run with %s', async (flags) => {
      const { api, oldEnds, now, path, rows } = await setUp();
      const job = `run embed in.parquet --text text ${api.flags} --bucket-size 25 --batch-size 5 ${flags} -o out.parquet`;
      expect((await oldEnds(job, '--max-requests 7')).code).toBe(75);
      await now(job);
      expectVectorsOf(path('out.parquet'), rows);
      expect(api.report()).toMatchObject({ inputs: ROWS, repeats: 0 });
    });

    test('an output with failed rows', async () => {
      const { api, oldEnds, nowEnds, path, rows } = await setUp();
      writeTexts(path('in.parquet'), [...rows, 'POISON']);
      const job = `run embed in.parquet --text text ${api.flags} --no-cache -o out.parquet --json`;
      expect((await oldEnds(job)).code).toBe(3);
      expect((await nowEnds(job)).json).toMatchObject({ cached: ROWS, failed: 1, requests: 1 });
      expect(api.report()).toMatchObject({ inputs: ROWS, repeats: 0 });
    });

    const LOGGED = `import { appendFileSync } from 'node:fs'; import { twice } from './twice.mjs';`;

    test('the cache of a function, and the outputs of a function and a command', async () => {
      const { old, now, write, read } = await setUp();
      write('twice.mjs', 'export const twice = (x) => 2 * x;');
      write(
        'f.mjs',
        `${LOGGED}\n/* bucketline {"cache":true} */\nexport function f(id) { appendFileSync('calls', '.'); return twice(id); }`,
      );
      write('g.mjs', `${LOGGED}\nexport function g(row) { appendFileSync('calls', '.'); return twice(row.id); }`);
      write('score.sh', 'while read -r line; do printf . >> calls; echo 1; done');
      const cached = 'run fn in.parquet --module f.mjs --args id';
      const jobs = [
        'run fn in.parquet --module g.mjs -o g.parquet',
        words('run exec in.parquet -o exec.parquet --command', ['sh score.sh | cat']),
      ];
      await old(cached, '-o before.jsonl');
      for (const job of jobs) await old(job);

      await now(cached, '-o after.jsonl');
      for (const job of jobs) await now(job);
      expect(read('calls')).toHaveLength(3 * ROWS);
      expect(read('after.jsonl')).toBe(read('before.jsonl'));
    });

    test('results of code whose helpers the release did not count, until a helper is edited', async () => {
      const { old, oldEnds, now, write, read, path } = await setUp();
      write('helper.py', 'VALUE = 1');
      write('helper.mjs', 'export default 1;');
      write('main.py', "import sys, helper\nfor line in sys.stdin: open('calls', 'a').write('.'); print(helper.VALUE)");
      write(
        'f.mjs',
        `import { appendFileSync } from 'node:fs';
        /* bucketline {"cache":true} */
        export async function f() { appendFileSync('calls', '.'); return (await import(new URL('./helper.mjs', import.meta.url))).default; }`,
      );
      const exec = words('run exec in.parquet --batch-size 10 --command', ['python3 -B main.py']);
      const fn = 'run fn in.parquet --module f.mjs';
      await old(exec, '-o done.parquet');
      expect((await oldEnds(exec, '-o stopped.parquet --max-requests 3')).code).toBe(75);
      await old(fn, '-o first.parquet');

      const jobs = [
        [exec, '-o done.parquet'],
        [exec, '-o stopped.parquet'],
        [fn, '-o second.parquet'],
      ];
      for (const job of jobs) await now(...job);
      expect(read('calls')).toHaveLength(3 * ROWS);

      write('helper.py', 'VALUE = 2');
      write('helper.mjs', 'export default 2;');
      for (const job of jobs) await now(...job);
      expect(
        new Set([...column(path('done.parquet'), 'result'), ...column(path('stopped.parquet'), 'result')]),
      ).toEqual(new Set([2n]));
      expect(new Set(column(path('second.parquet'), 'f'))).toEqual(new Set([2]));
    });

    test("the cache of a program's own plugin", async () => {
      const { dir, path, write, read } = await setUp();

      write(
        'job.mjs',
        `import { appendFileSync } from 'node:fs'; import { Utf8 } from 'apache-arrow';
        const { run } = await import(process.argv[2]);
        await run({
          name: 'own', identity: { version: 1, at: new URL('http://127.0.0.1/') }, reads: ['id', 'text'],
          adds: [{ name: 'v', type: new Utf8() }],
          input: ({ id, text }) => ({ text, id, big: BigInt(id), day: new Date(id), left: undefined, list: [1.5, null, NaN],
            bytes: Uint8Array.of(id), map: new Map([[id, text]]), own: new (class { id = id })() }),
          call: async ([{ id }]) => { appendFileSync('calls', '.'); return [{ id, day: new Date(id), list: [null, 0.5] }]; },
          values: (answer) => [JSON.stringify(answer)],
        }, { input: 'in.parquet', output: process.argv[3], cacheDir: 'cache' });`,
      );
      for (const [folder, output] of [
        [release, 'before.jsonl'],
        [root, 'after.jsonl'],
      ]) {
        rmSync(path('node_modules'), { force: true });
        symlinkSync(join(folder, 'node_modules'), path('node_modules'));
        await exec(process.execPath, ['job.mjs', join(folder, 'dist/index.js'), output], { cwd: dir });
      }
      expect(read('calls')).toHaveLength(ROWS);
      expect(read('after.jsonl')).toBe(read('before.jsonl'));
    });

    test("a pipeline's state", async () => {
      const { api, old, now, write } = await setUp();
      write('one.mjs', 'export const one = () => 1;');
      write('score.sh', 'while read -r line; do echo 1; done');
      write(
        'job.yaml',
        `steps:
  some: { from: in.parquet, where: id > 9 }
  query: { from: some, sql: 'select * from input where id < 50' }
  vectors: { from: query, run: embed, text: [text], model: 'openai:m', base-url: '${api.url}/v1', cache: false }
  places: { from: vectors, run: http, url: '${api.url}/lookup?q={{text}}&key=\${TOKEN}', field: q, cache: false }
  asked: { from: places, run: prompt, prompt: '{{text}}', model: 'openai:m', base-url: '${api.url}/v1', cache: false }
  ones: { from: asked, run: fn, module: one.mjs }
  scored: { from: ones, run: exec, command: sh score.sh, args: id, to: out.parquet }
`,
      );
      await old('pipeline job.yaml');
      const paid = api.report().requests;
      const { steps } = (await now('pipeline job.yaml --json')).json;
      expect(steps.map(({ status }) => status)).toEqual(Array(7).fill('up-to-date'));
      expect(api.report().requests).toBe(paid);
    });

    test('a Delta table, replaced or appended to', async () => {
      const { api, old, now, path, rows } = await setUp(extensionEnv());
      const job = `run embed in.parquet --text text ${api.flags} --no-cache --format delta`;
      const outputs = ['-o replaced', '-o appended --append'];
      for (const output of outputs) await old(job, output);
      for (const output of outputs) await now(job, output);
      expect(api.report().inputs).toBe(2 * ROWS);

      for (const table of ['replaced', 'appended']) {
        await now(`merge ${table} -o ${table}.parquet`);
        expectVectorsOf(path(`${table}.parquet`), rows);
      }
    });

    test('a compiled module, and its output', async () => {
      const { old, now, path, rows } = await setUp();
      cpSync(join(release, 'examples/functions/assembly/addme.ts'), path('addme.ts'));
      await old('compile addme.ts -o addme.wasm');
      const job = 'run fn in.parquet --module addme.wasm --args id,id --json -o';
      await old(job, 'before.parquet');

      expect((await now(job, 'before.parquet')).json).toMatchObject({ cached: ROWS, requests: 0 });
      await now(job, 'after.parquet');
      expect(column(path('after.parquet'), 'addme')).toEqual(rows.map((_, id) => 2 * id));
    });
  });

  describe('its interface', () => {
    /** Each command, and each of its flags with whether it takes a value, as the help lists them. */
    async function flagsOf(folder, command = []) {
      const { stdout } = await exec(process.execPath, [join(folder, 'bin/bucketline.js'), ...command, '--help']);
      const found = [...stdout.matchAll(/^ {2}(?:(-\w), )?(--[\w-]+)( <)?/gm)].flatMap(([, short, long, value]) =>
        [short ?? [], long].flat().map((flag) => [...command, flag, ...(value ? ['<value>'] : [])].join(' ')),
      );
      const listed = /^(?:Commands|Plugins):\n((?: .*\n)+)/m.exec(stdout)?.[1] ?? '';
      for (const [, name] of listed.matchAll(/^ {2}(?!help\b)(\w[\w-]*)/gm))
        found.push(...(await flagsOf(folder, [...command, name])));
      return found;
    }

    test('commands and flags', async () => {
      const [before, now] = await Promise.all([flagsOf(release), flagsOf(root)]);
      expect(before).toEqual(expect.arrayContaining(['run http -H <value>', 'cluster size --json']));
      expect(missing(before, now)).toEqual([]);
    });

    test('pipeline keys', () => {
      const keysOf = (folder) =>
        pathsIn(JSON.parse(readFileSync(join(folder, 'pipeline.schema.json'), 'utf8'))).filter((path) =>
          /\.properties\.[^.[]+$/.test(path),
        );
      expect(keysOf(release).length).toBeGreaterThan(50);
      expect(missing(keysOf(release), keysOf(root))).toEqual([]);
    });

    test('exports, with the fields that each function takes and gives', async () => {
      const entry = (folder) => join(folder, 'dist/index.js');
      const [before, now] = await Promise.all([release, root].map((each) => import(pathToFileURL(entry(each)).href)));
      expect(missing(Object.keys(before), Object.keys(now))).toEqual([]);

      const declared = ['index', 'cluster/library']
        .map((name) => readFileSync(join(release, `dist/${name}.d.ts`)))
        .join();
      const types = [
        ...[...declared.matchAll(/export (?:type )?\{([^}]*)\}/g)].flatMap(
          ([, list]) => list.match(/\b[A-Z]\w+/g) ?? [],
        ),
        ...[...declared.matchAll(/export type (\w+)/g)].map(([, name]) => name),
      ];
      const commands = Object.keys(before).filter((name) => /^[a-z]/.test(name) && name !== 'defineFunction');
      const { dir, path } = workdir();
      writeFileSync(
        path('check.mts'),
        `import * as before from '${entry(release)}';
        import * as now from '${entry(root)}';
        export type { ${types} } from '${entry(root)}';
        type Gives<F extends (...args: any) => any> = Awaited<ReturnType<F>>;
        type Takes<F extends (...args: any) => any> = keyof NonNullable<Parameters<F> extends [any, infer O] ? O : Parameters<F>[0]>;
        ${commands
          .map(
            (name) => `export const ${name}Gives: Gives<typeof before.${name}> = null! as Gives<typeof now.${name}>;
            export const ${name}Takes: Takes<typeof now.${name}> = null! as Takes<typeof before.${name}>;`,
          )
          .join('\n')}
        export const member: keyof now.Plugin = null! as keyof before.Plugin;
        export const call: keyof now.CallContext = null! as keyof before.CallContext;
        export const context: before.FunctionContext = null! as now.FunctionContext;`,
      );
      const flags = ['--noEmit', '--strict', '--skipLibCheck', '--module', 'nodenext', 'check.mts'];
      const { stdout } = await exec(join(root, 'node_modules/.bin/tsc'), flags, { cwd: dir }).catch((error) => error);
      expect(types).toEqual(expect.arrayContaining(['Summary', 'RunOptions', 'ClusterSize']));
      expect(stdout).toBe('');
    });

    test("the Python driver's functions and their parameters", async () => {
      const listOf = async (folder) =>
        JSON.parse(
          await python(
            `import ast, json, sys
nodes = [node for node in ast.parse(open(sys.argv[1]).read()).body if not getattr(node, 'name', '_').startswith('_')]
def members(node):
    if isinstance(node, ast.ClassDef): return [each.target.id for each in node.body if isinstance(each, ast.AnnAssign)]
    return [f'{at} {each.arg}' for at, each in enumerate(node.args.args)] + [each.arg for each in node.args.kwonlyargs]
print(json.dumps([f'{node.name} {each}' for node in nodes for each in ['', *members(node)]]))`,
            join(folder, 'spark/bucketline_spark.py'),
          ),
        );
      const [before, now] = await Promise.all([release, root].map(listOf));
      expect(before).toContain('run 0 spark');
      expect(missing(before, now)).toEqual([]);
    });

    test('exit codes and --json fields', async () => {
      const answers = async (version) => {
        const work = await setUp();
        const { api, path, write } = work;
        writeTexts(path('bad.parquet'), ['a', 'POISON']);
        write('job.yaml', `steps:\n  a: { from: in.parquet, run: http, url: '${api.url}/lookup?q={{text}}' }\n`);
        cpSync(join(release, 'examples/functions/assembly/addme.ts'), path('addme.ts'));
        mkdirSync(path('empty'));
        const embed = `--text text ${api.flags}`;
        const lines = [
          `run embed in.parquet ${embed} -o out.parquet --dry-run`,
          `run embed in.parquet ${embed} -o out.parquet --max-requests 0`,
          `run embed in.parquet ${embed} -o out.parquet`,
          `run embed bad.parquet ${embed} -o failed.parquet`,
          'run embed in.parquet --text nothing -o out.parquet',
          'status failed.parquet',
          'bucketize in.parquet -o buckets',
          `enrich embed buckets ${embed} -o enriched`,
          'merge enriched -o merged.parquet',
          `inspect ${airports}`,
          'inspect empty',
          'compile addme.ts -o addme.wasm',
          'inspect addme.wasm',
          'pipeline job.yaml --dry-run',
          'pipeline job.yaml',
          'cache stats',
          'cache prune --all',
          'cluster size --instance-type r5.12xlarge --instances 4',
        ];
        const found = [];
        for (const [index, line] of lines.entries()) {
          const { code, json } = await work[version](line, '--json');
          const name = `${index} ${line.split(' ')[0]}`;
          found.push(`${name} exits ${code}`, ...pathsIn(json).map((each) => `${name} ${each}`));
        }
        return found;
      };
      const [before, now] = await Promise.all([answers('oldEnds'), answers('nowEnds')]);
      expect(before.filter((each) => /exits [^0]/.test(each)).map((each) => each.split(' ').pop())).toEqual(
        words('75 3 2 1'),
      );
      expect(missing(before, now)).toEqual([]);
    });
  });
});
