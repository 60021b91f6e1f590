import { mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { afterAll, expect, test } from 'vitest';
import { inspect, run } from '../dist/index.js';
import { FILES, READ, REFUSED } from './helpers/folder-layouts.js';
import { mark } from './helpers/plugins.js';
import { workdir } from './helpers/workdir.js';

const root = mkdtempSync(join(tmpdir(), 'bucketline-test-'));
afterAll(() => rmSync(root, { recursive: true }));
for (const [name, content] of Object.entries(FILES)) {
  mkdirSync(dirname(join(root, name)), { recursive: true });
  writeFileSync(join(root, name), content);
}

async function read(inputs: string[]) {
  const messages: string[] = [];
  const say = (message: string) => messages.push(message);
  const { head } = await inspect({ input: inputs.map((input) => join(root, input)), onNote: say, onWarning: say });
  return { ids: head.map(({ id }) => Number(id)), said: messages.join('\n') };
}

test.each(READ)('%j gives %j', async (inputs, ids, said) => {
  expect(await read(inputs)).toEqual({ ids, said: expect.stringMatching(said) });
});

test.each(REFUSED)('%j is refused', (inputs, message) => expect(read(inputs)).rejects.toThrow(message));

test('a table is known through a link, and from inside', async () => {
  symlinkSync(join(root, 'ice/data/0101'), join(root, 'to-folder'));
  symlinkSync(join(root, 'delta/Xy/a.parquet'), join(root, 'to-file.parquet'));
  await expect(read(['to-folder'])).rejects.toThrow('ice is an Iceberg table');
  await expect(read(['to-file.parquet'])).rejects.toThrow('delta is a Delta table');
  const { stderr } = await workdir().run('inspect .', { wrapper: ['env', '-C', join(root, 'hudi/2024')] });
  expect(stderr).toContain('hudi is a Hudi table');
});

test('a link to a file of the same folder adds no rows', async () => {
  mkdirSync(join(root, 'linked/2024'), { recursive: true });
  writeFileSync(join(root, 'linked/2024/a.csv'), 'id\n1\n');
  symlinkSync('2024', join(root, 'linked/0-current'));
  symlinkSync('2024/a.csv', join(root, 'linked/latest.csv'));
  expect(await read(['linked'])).toEqual({ ids: [1], said: expect.stringMatching(/links.*0-current.*latest/) });
});

test('an earlier output beside its input gets a warning', async () => {
  mkdirSync(join(root, 'rerun'));
  writeFileSync(join(root, 'rerun/in.csv'), 'id\n1\n');
  await run(mark, { input: join(root, 'rerun/in.csv'), output: join(root, 'rerun/out.parquet'), cache: false });
  expect((await read(['rerun'])).said).toMatch(/bucketline wrote them.*out\.parquet/);
});

test('JSON of columns, as pandas writes it by default, gets a warning', async () => {
  writeFileSync(join(root, 'columns.json'), '{"id":{"0":1,"1":2}}');
  expect((await read(['columns.json'])).said).toContain('orient="records"');
});

test('a link that leads nowhere is an error, in a pattern too', async () => {
  mkdirSync(join(root, 'broken'));
  symlinkSync(join(root, 'mixed/a.csv'), join(root, 'broken/a.csv'));
  symlinkSync(join(root, 'nowhere'), join(root, 'broken/b.csv'));
  for (const input of ['broken', 'broken/*.csv']) await expect(read([input])).rejects.toThrow('b.csv');
});
