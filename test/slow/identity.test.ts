// Whatever decides a result is part of a job's identity. Flags are covered by test/slow/reruns.test.ts.
import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { DuckDBInstance } from '@duckdb/node-api';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { isVolatile } from '../../dist/formats/sql/volatile.js';
import { bucketize, enrich, pipeline } from '../../dist/index.js';
import { jobFolder } from '../helpers/job-folder.js';
import { mark } from '../helpers/plugins.js';
import { scriptedServer } from '../helpers/scripted-server.js';
import { texts } from '../helpers/tables.js';

afterEach(() => void vi.unstubAllEnvs());

const prints = (value) => `#!/bin/sh\nwhile read -r line; do echo ${value}; done\n`;

describe('a command', () => {
  const python = 'import sys\nfor line in sys.stdin:\n    from lib import helper\n    print(helper.VALUE)';
  test.each([
    ['on the PATH', 'timeout 60 score', 'bin/score', prints],
    ['on a PATH that the command sets', 'PATH=own:$PATH score', 'own/score', prints],
    ['after a comment', "# it's the score\nsh a#1.sh # again", 'a#1.sh', prints],
    ['behind a pattern', 'sh rules/*.sh', 'rules/a.sh', prints],
    ['in backquotes', 'sh echo.sh `cat value`', 'value', String],
    ['in a default', `sh $\{UNSET:-default.sh}`, 'default.sh', prints],
    ['read by another script', 'sh outer.sh', 'inner.sh', prints],
    ['imported by Python', 'python3 -B main.py', 'lib/helper.py', (value) => `VALUE = ${value}`],
    ['imported by Node', 'node main.mjs', 'helper.mjs', (value) => `export default ${value}`],
    ['in a list of imports with comments', 'python3 -B listed.py', 'lib/helper.py', (value) => `VALUE = ${value}`],
    ['in a folder added to sys.path', 'python3 -B tools/far.py', 'lib/helper.py', (value) => `VALUE = ${value}`],
    ['imported by a computed name', 'python3 -B computed.py helper', 'lib/helper.py', (value) => `VALUE = ${value}`],
    ['beside the target of a link', 'python3 -B link.py', 'tools/helper.py', (value) => `VALUE = ${value}`],
    ['started from a wrapper', 'sh tools/wrapper.sh', 'tools/helper.py', (value) => `VALUE = ${value}`],
    ['under a default in quotes', `sh "$\{UNSET:-rules}/a.sh"`, 'rules/a.sh', prints],
    ['started by npm', 'npm run -s score', 'inner.sh', prints],
    ['a subpath import of Node', 'node subpath.mjs', 'helper.mjs', (value) => `export default ${value}`],
    ['in a package of the workspace', 'node workspace.mjs', 'tools/index.js', (value) => `module.exports = ${value}`],
    ['installed as editable', 'venv/bin/python -B installed.py', 'tools/helper.py', (value) => `VALUE = ${value}`],
    ['included by jq', 'jq -L . -f main.jq', 'lib.jq', (value) => `def value: ${value};`],
    ['used by Perl', 'perl -Ilib main.pl', 'lib/My/Value.pm', (value) => `sub value { ${value} } 1;`],
    ['named without its extension', 'node short', 'short.js', (value) => `console.log(${value})`],
  ])('sees an edit of a file that is %s', async (_, command, name, textFor) => {
    const { go, out, write, path, dir } = jobFolder();
    vi.stubEnv('PATH', `${path('bin')}:${process.env.PATH}`);
    write('echo.sh', prints('$1'));
    write('outer.sh', '. "$(dirname "$0")/inner.sh"');
    write('main.py', python);
    write('listed.py', 'from lib import (  # first (x)\n  helper,\n)\nprint(helper.VALUE)');
    write('computed.py', 'import importlib, sys\nprint(importlib.import_module("lib." + sys.argv[1]).VALUE)');
    write('tools/near.py', 'from helper import VALUE\nprint(VALUE)');
    write(
      'tools/far.py',
      'import sys\nsys.path.insert(0, sys.path[0] + "/../lib")\nfrom helper import VALUE\nprint(VALUE)',
    );
    write('tools/wrapper.sh', 'HERE="$(cd "$(dirname "$0")" && pwd)"\npython3 -B "$HERE/near.py"');
    write(
      'package.json',
      JSON.stringify({ scripts: { score: 'sh inner.sh' }, imports: { '#helper': './helper.mjs' } }),
    );
    write('subpath.mjs', "import value from '#helper'; console.log(value)");
    write('workspace.mjs', "import value from 'tools'; console.log(value)");
    write('node_modules/.keep', '');
    symlinkSync(path('tools'), path('node_modules/tools'));
    write('main.jq', 'include "lib"; value');
    write('main.pl', 'use My::Value; print value();');
    write('installed.py', 'from helper import VALUE\nprint(VALUE)');
    if (command.startsWith('venv')) {
      execFileSync('python3', ['-m', 'venv', '--without-pip', path('venv')]);
      write(`venv/lib/${readdirSync(path('venv/lib'))[0]}/site-packages/__editable__.tools.pth`, path('tools'));
    }
    symlinkSync(path('tools/near.py'), path('link.py'));
    write('main.mjs', "console.log((await import('./helper.mjs')).default)");
    const job = { command: `cd ${dir}\n${command}` };
    for (const value of [1, 2]) {
      write(name, textFor(value));
      await go('exec', job);
      expect(out('result')).toEqual([BigInt(value)]);
    }
    write(name, textFor(2));
    expect(await go('exec', job)).toMatchObject({ requests: 0 });
  });

  test.each([
    ['echo 1; : model', ['A change in the files in model would']],
    ['echo 1; : $(ls model/ | tail -1)', ['the output of ls would']],
    ["cd model; echo 1; : . '$(ls)' $(date +%Y)", []],
  ])('%s warns of what cannot be followed', async (command, warnings) => {
    const { go, write, dir, messages } = jobFolder();
    write('model/weights', '1');
    await go('exec', { command: `cd ${dir}; ${command}` });
    expect(messages).toEqual(warnings.map((text) => expect.stringContaining(text)));
  });

  test('sees a variable change, but not a token rotate, and stores neither', async () => {
    const { go, out, filesWith } = jobFolder();
    const job = { command: `sh -c 'echo $SORT_KEY; : "$\{API_TOKEN}"'` };
    for (const [key, token, requests] of [
      ['1', 'made-up-token-0001', 1],
      ['2', 'made-up-token-0001', 1],
      ['2', 'made-up-token-0002', 0],
    ]) {
      vi.stubEnv('SORT_KEY', key);
      vi.stubEnv('API_TOKEN', token);
      expect(await go('exec', job)).toMatchObject({ requests });
      expect(out('result')).toEqual([BigInt(key)]);
    }
    expect(filesWith('made-up-token')).toEqual([]);
  });

  test.each([
    ['echo $USER', 'USER'],
    ['sh wrapper.sh', 'LEVEL'],
    ['python3 -B level.py', 'LEVEL'],
    ['make -s', 'LEVEL'],
  ])('%s sees %s change', async (command, variable) => {
    const { go, out, write, dir } = jobFolder();
    write('wrapper.sh', 'echo "$LEVEL"');
    write('level.py', "import os\nprint(os.environ['LEVEL'])");
    write('Makefile', 'score:\n\t@echo $(LEVEL)\n');
    for (const value of ['1', '2']) {
      vi.stubEnv(variable, value);
      await go('exec', { command: `cd ${dir}; ${command}` });
      expect(out('result')).toEqual([BigInt(value)]);
    }
  });

  test('sees the date that the shell puts into it, unless that only names a log', async () => {
    const { go, dir } = jobFolder();
    for (const [command, requests] of [
      ['echo $(date +%s%N)', 1],
      [`echo 1; echo done >> ${dir}/$(date +%s%N).log`, 0],
    ]) {
      await go('exec', { command });
      expect(await go('exec', { command })).toMatchObject({ requests });
    }
  });

  test('that is edited in mid-run stops, and none of its new results passes for an old one', async () => {
    const { go, out, write, path } = jobFolder(texts(4));
    const script = `${prints(1)}if [ -e ${path('edit')} ]; then mv ${path('edit')} $0; fi\n`;
    const job = { command: `sh ${path('score.sh')}`, batchSize: 1, concurrency: 1 };
    write('score.sh', script);
    write('edit', prints(2));
    expect(await go('exec', job)).toMatchObject({ code: 'failed', message: expect.stringContaining('was edited') });
    write('score.sh', script);
    await go('exec', job);
    expect(out('result')).toEqual([1n, 1n, 1n, 1n]);
  });

  test('that writes a file which it names gets a warning, and goes on', async () => {
    const { go, write, path, messages } = jobFolder(texts(3));
    write('log', '');
    expect(await go('exec', { command: `tee -a ${path('log')}`, batchSize: 1 })).toMatchObject({ enriched: 3 });
    expect(messages).toEqual([expect.stringContaining('changed during the run')]);
  });
});

describe('a function', () => {
  const helper = (value) => `module.exports = ${value};`;
  test.each([
    ['a template', `(await import(\`./lib/$\{'value'}.cjs\`)).default`],
    ['a URL', "(await import(new URL('./lib/value.cjs', import.meta.url))).default"],
    ['a joined path', "(await import(join(import.meta.dirname, 'lib', ['val', 'ue.cjs'].join('')))).default"],
    ['a require of its own', "createRequire(import.meta.url)('./lib/value.cjs')"],
    ["package.json's imports", "(await import('#value')).default"],
  ])('sees an edit of a helper that it imports late, by %s', async (_, load) => {
    const { go, out, write, path, messages } = jobFolder();
    write('package.json', '{ "imports": { "#value": "./lib/value.cjs" } }');
    write(
      'f.mjs',
      `import { createRequire } from 'node:module'; import { join } from 'node:path';
      /* bucketline {"cache":true} */
      export async function f() { return ${load}; }`,
    );
    for (const value of [1, 2]) {
      write('lib/value.cjs', helper(value));
      await go('fn', { module: path('f.mjs') });
      expect(out('f')).toEqual([value]);
    }
    expect(messages).toEqual([]);
  });

  test('names a helper that its text does not lead to', async () => {
    const { go, write, path, messages } = jobFolder();
    write('far/value.cjs', helper(1));
    write('f.mjs', 'export const f = async (_, { params }) => (await import(params.from)).default;');
    await go('fn', { module: path('f.mjs'), param: { from: path('far/value.cjs') } });
    expect(messages).toEqual([expect.stringMatching(/value\.cjs by a computed path.*--refresh/)]);
  });

  test('stops if a helper is edited before it is imported', async () => {
    const { go, write, path } = jobFolder();
    write('value.cjs', helper(1));
    write(
      'f.mjs',
      `import { writeFileSync } from 'node:fs';
      export async function f() {
        writeFileSync(${JSON.stringify(path('value.cjs'))}, '${helper(2)}');
        return (await import('./value.cjs')).default;
      }`,
    );
    expect(await go('fn', { module: path('f.mjs') })).toMatchObject({ message: expect.stringContaining('was edited') });
  });
});

describe('a server whose vectors change length', () => {
  async function setUp() {
    const state = { length: 4 };
    const { url } = await scriptedServer(({ input }) => ({
      body: { data: input.map((_, index) => ({ index, embedding: Array(state.length).fill(1) })) },
    }));
    return { ...jobFolder(['a', 'b']), state, job: { text: 'text', model: 'openai:m', baseUrl: `${url}/v1` } };
  }
  const refusal = { code: 'failed', message: expect.stringContaining('4 dimensions and others 3') };

  test.each([true, false])('is refused until --refresh, with the cache %s', async (cache) => {
    const { go, out, setRows, state, job } = await setUp();
    const options = { ...job, cache, bucketSize: 1 };
    await go('embed', { ...options, batchSize: 1, maxRequests: 1 });
    state.length = 3;
    setRows(['a', 'b', 'c']);
    expect(await go('embed', options)).toMatchObject({ ...refusal, remedy: expect.stringContaining('--refresh') });
    await go('embed', { ...options, refresh: true });
    expect(out('embedding').map((vector) => vector.length)).toEqual([3, 3, 3]);
  });

  test('is refused when it happens between two shards', async () => {
    const { common, path, state, job } = await setUp();
    await bucketize({ input: common.input, bucketSize: 1, output: path('buckets') });
    const shard = (index) =>
      enrich('embed', { ...job, input: path('buckets'), output: path('enriched'), cache: false, shard: `${index}/2` });
    await shard(0);
    state.length = 3;
    await expect(shard(1)).rejects.toMatchObject({ message: expect.stringContaining('changed its model') });
  });
});

describe('SQL that reads the clock or a random number', () => {
  test('chooses its rows again, and pays only if they are others', async () => {
    const { go, out } = jobFolder(texts(200));
    await go(mark, { where: 'random() < 0.5' });
    const first = out('id');
    await go(mark, { where: 'random() < 0.5' });
    expect(out('id')).not.toEqual(first);

    const past = { where: "now() > '2020-01-01'", everyRow: true };
    await go(mark, past);
    expect(await go(mark, past)).toMatchObject({ rows: 200, requests: 0 });
  });

  test.each(['where: random() < 0.5', 'sql: from input using sample 100'])('runs its step again: %s', async (key) => {
    const { write, path } = jobFolder(texts(200));
    write('job.yaml', `steps:\n  some:\n    from: in.parquet\n    to: out.jsonl\n    ${key}\n`);
    const result = () => pipeline({ input: path('job.yaml') }).then(() => readFileSync(path('out.jsonl'), 'utf8'));
    expect(await result()).not.toBe(await result());
  });

  test('is not taken for an input that was appended', async () => {
    const { go, path } = jobFolder(texts(200));
    const job = { where: 'random() < 0.5', output: path('table'), format: 'delta', append: true };
    await go(mark, job);
    expect(await go(mark, job)).toMatchObject({ code: 'failed', message: expect.stringContaining('random number') });
  });

  test('is known by every such function of DuckDB', async () => {
    const duckdb = await (await DuckDBInstance.create()).connect();
    const sql = `SELECT DISTINCT function_name, stability IN ('VOLATILE', 'CONSISTENT_WITHIN_QUERY'), macro_definition
      FROM duckdb_functions() WHERE function_type IN ('scalar', 'macro')`;
    const functions = (await duckdb.runAndReadAll(sql)).getRows();
    duckdb.closeSync();
    const changing = functions.filter(([, isUnstable, macro]) => isUnstable || isVolatile(macro)).map(([name]) => name);
    // These act on the session or describe it, and each run starts with a new one.
    const OF_SESSION =
      /^(current_(database|schemas?|query\w*|connection_id|transaction_id)|in_search_path|txid_current|(next|curr)val|setseed|error|stats|sleep_ms|write_log)$/;
    expect(changing).toContain('random');
    expect(changing.filter((name) => !isVolatile(`${name}()`) && !OF_SESSION.test(name))).toEqual([]);
    expect(['age > 3', 'random_id = 1', "day = 'today'"].filter(isVolatile)).toEqual([]);
  });
});

test('a module that is named only in a comment or a text is not part of a function', async () => {
  const { go, write, path } = jobFolder();
  write('f.mjs', `// import './old.mjs'\nexport default () => "from './old.mjs'";`);
  for (const [version, requests] of [
    ['1', 1],
    ['2', 0],
  ]) {
    write('old.mjs', version);
    expect(await go('fn', { module: path('f.mjs') })).toMatchObject({ requests });
  }
});
