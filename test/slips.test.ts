import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { status } from '../dist/index.js';
import { jobFolder } from './helpers/job-folder.js';
import { provider, readTable, texts } from './helpers/tables.js';

const ASK = { model: 'openai:m', baseUrl: 'http://127.0.0.1:1/v1', prompt: '{{text}}', dryRun: true };

test.each([
  [{ field: 'mood:enum(good,bad)' }, 'enum(good|bad)'],
  [{ field: 'kind:string,mood:string' }, 'Give --field once for each'],
  [{ prompt: 'Is {text} good?' }, 'Write {{text}}'],
  [{ model: 'openai/gpt-x', baseUrl: undefined }, 'Write it as openai:gpt-x.'],
  [{ model: 'smol' }, 'Write it as openai:smol.'],
  [{ model: 'qwen3:8b', baseUrl: undefined }, 'Write it as ollama:qwen3:8b.'],
])('%j is refused with the right form', async (flags, remedy) => {
  expect(await jobFolder().go('prompt', { ...ASK, ...flags })).toMatchObject({
    code: 'usage',
    remedy: expect.stringContaining(remedy),
  });
});

test.each([
  [{ field: 'kind,mood' }, 'write --field kind --field mood'],
  [{ prompt: '{{text}} of {id}' }, 'write {{id}}'],
  [{ field: `mood:enum("good"|"bad")` }, 'enum(good|bad)'],
  [{ prompt: 'Answer as {"a": 1} for {{text}}', field: 'mood:enum(good, really|bad)' }, undefined],
])('%j gets a warning, or none', async (flags, advice) => {
  const job = jobFolder();
  await job.go('prompt', { ...ASK, ...flags, onNote: undefined });
  expect(job.messages).toEqual(advice ? [expect.stringContaining(advice)] : []);
});

test('the types of other languages are understood', async () => {
  const [job, api] = [jobFolder(), await provider()];
  await job.go('prompt', { ...ASK, baseUrl: `${api.url}/v1`, dryRun: false, field: ['n:int', 'b:boolean'] });
  const types = readTable(job.common.output).schema.fields.map(({ type }) => String(type));
  expect(types.slice(2, 4)).toEqual(['Int64', 'Bool']);
});

test('arithmetic on a bigint names its line and the remedy', async () => {
  const job = jobFolder();
  job.write('in.jsonl', '{"n":1}\n');
  job.write('f.ts', 'interface Unused {\n  a: 1;\n}\n\nexport const half = (n: number): number => n / 2;\n');
  await job.go('fn', {
    input: job.path('in.jsonl'),
    module: `${job.path('f.ts')}#half`,
    args: 'n',
    returns: 'float64',
  });
  expect(job.out('half_error')[0]).toMatch(/Cannot mix BigInt.*\(f\.ts:5\).*Number\(x\)/);
});

test('a stopped run shows its answers, and repeated rows are not called cached', async () => {
  const [job, api] = [jobFolder([...texts(90), ...texts(30)]), await provider()];
  const command = `run embed in.parquet --text text ${api.flags} --batch-size 10`;
  await job.run(`${command} --max-requests 6 -o out.parquet`);
  expect(await status({ input: job.common.output })).toMatchObject({ storedAnswers: 60 });
  const { stderr } = await job.ok(`${command} --cache-dir other -o other.parquet`);
  expect(stderr).toContain('120 rows: 90 enriched, 30 repeated. 9 requests');
});

test('inspect -o gives the commands that save its rows, and status reads the file that they write', async () => {
  const job = jobFolder(['a', 'b', "it's"]);
  await job.go(({ id }) => (id === 0 ? 1 : Promise.reject(new Error('No.'))), { returns: 'int32', as: 'n' });
  const { code, stderr } = await job.run([
    'inspect',
    'out.parquet',
    '--failed',
    '--where',
    "text <> 'b'",
    '-o',
    'd.csv',
  ]);
  expect(code).toBe(2);
  await job.terminal(stderr.split('write:')[1]);
  expect(readFileSync(job.path('d.csv'), 'utf8')).toBe("id,text,n,n_error\n2,it's,,No.\n");
  expect(await status({ input: job.path('d.csv') })).toMatchObject({
    rows: { failed: 1 },
    errors: [{ message: 'No.' }],
  });
});

test.each(['csv', 'jsonl', 'arrow'])('status takes a finished %s file, and no file without errors', async (format) => {
  const job = jobFolder(texts(3));
  const [output, other] = [job.path(`out.${format}`), job.path('other.csv')];
  await job.go(() => 1, { output });
  expect(await status({ input: output })).toMatchObject({ finished: true, rows: { total: 3, done: 3, failed: 0 } });
  job.write('other.csv', 'a\n1\n');
  await expect(status({ input: other })).rejects.toThrow('bucketline did not write');
});

test('wrong usage in a log has the time and the job, as any other error has', async () => {
  const { stderr } = await jobFolder().run('run embed in.parquet --text nope -o out.parquet');
  expect(stderr).toMatch(/Z \[embed out\.parquet\] Ended with exit code 2\.\n$/);
});
