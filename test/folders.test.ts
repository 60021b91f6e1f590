import { mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { afterAll, expect, test } from 'vitest';
import { inspect } from '../dist/index.js';
import { FILES, READ, REFUSED } from './helpers/folder-layouts.js';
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

test('a link that leads nowhere is an error, in a pattern too', async () => {
  mkdirSync(join(root, 'broken'));
  symlinkSync(join(root, 'mixed/a.csv'), join(root, 'broken/a.csv'));
  symlinkSync(join(root, 'nowhere'), join(root, 'broken/b.csv'));
  for (const input of ['broken', 'broken/*.csv']) await expect(read([input])).rejects.toThrow('b.csv');
});
