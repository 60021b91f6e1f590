// The cache's files: segments, their indexes, and compaction.
import { cpSync, readdirSync, readFileSync, rmSync, truncateSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { compact, countAnswers, indexSegment } from '../dist/cache/compact.js';
import { digestOf } from '../dist/cache/keys.js';
import { SegmentFolder } from '../dist/cache/segment-folder.js';
import { workdir } from './helpers/workdir.js';

const digest = (key) => digestOf('job', String(key));
const range = (from, to) => Array.from({ length: to - from }, (_, index) => from + index);

function open(path, isReadOnly = false) {
  const folder = new SegmentFolder(path, isReadOnly);
  folder.refresh();
  return folder;
}

const save = (folder, keys, at = 1) =>
  folder.log.save(
    keys.map(digest),
    keys.map((key) => Buffer.from(`${key}@${at}`)),
    at,
  );

function find(folder, keys, notBefore = 0) {
  folder.refresh();
  return folder
    .lookUp(keys.length, (index) => digest(keys[index]), notBefore)
    .map((hit) => hit && String(Buffer.from(hit.answer)));
}

function session(path, use, isReadOnly = false) {
  const folder = open(path, isReadOnly);
  try {
    return use(folder);
  } finally {
    folder.close();
  }
}

const filesIn = (path, suffix) =>
  readdirSync(path)
    .filter((name) => name.endsWith(suffix))
    .sort()
    .map((name) => join(path, name));

test('whatever three processes save, close, lose or prune, each finds the newest answer', () => {
  const { path } = workdir();
  let runs = 0;
  const step = fc.tuple(
    fc.nat(2),
    fc.constantFrom('save', 'save', 'save', 'reopen', 'prune', 'lose an index'),
    fc.uniqueArray(fc.nat(30), { minLength: 1 }),
  );
  const check = (steps) => {
    const place = path(String(runs++));
    const folders = [0, 1, 2].map(() => open(place));
    const newest = new Map();
    for (const [at, [who, action, keys]] of [[0, 'save', [0]], ...steps].entries()) {
      if (action === 'save') {
        save(folders[who], keys, at + 1);
        for (const key of keys) newest.set(key, `${key}@${at + 1}`);
      } else if (action === 'reopen') {
        folders[who].close();
        folders[who] = open(place);
      } else if (action === 'prune') session(place, (folder) => compact(folder, 0));
      else for (const file of filesIn(place, '.idx').slice(0, 1)) rmSync(file);
      expect(find(folders[(who + 1) % 3], range(0, 31))).toEqual(range(0, 31).map((key) => newest.get(key)));
    }
    for (const folder of folders) folder.close();
    expect(session(place, countAnswers).answers).toBe(newest.size);
  };
  fc.assert(fc.property(fc.array(step, { minLength: 10, maxLength: 40 }), check), { seed: 15, numRuns: 40 });
});

test('caches merge by copying their files, and many indexes become few', () => {
  const { path } = workdir();
  for (const part of range(0, 70)) {
    session(path(`part${part}`), (folder) => save(folder, range(100 * part, 100 * part + 100)));
    cpSync(path(`part${part}`), path('all'), { recursive: true });
  }
  const expected = range(0, 7000).map((key) => `${key}@1`);
  expect(session(path('all'), (folder) => find(folder, range(0, 7000)), true)).toEqual(expected);
  expect(filesIn(path('all'), '.idx')).toHaveLength(70);
  expect(session(path('all'), (folder) => find(folder, range(0, 7000)))).toEqual(expected);
  expect(filesIn(path('all'), '.idx').length).toBeLessThanOrEqual(4);
});

test.each([
  ['removed', (file) => rmSync(file)],
  ['empty', (file) => truncateSync(file, 0)],
  ['cut short', (file) => truncateSync(file, 500_000)],
  ['changed in its entries', (file) => writeFileSync(file, readFileSync(file).fill(7, 300_000, 400_000))],
])('an index that is %s costs no answer', (_, damage) => {
  const { path } = workdir();
  const keys = range(0, 40_000);
  session(path('job'), (folder) => save(folder, keys));
  damage(filesIn(path('job'), '.idx')[0]);
  expect(session(path('job'), (folder) => find(folder, keys)).filter(Boolean)).toHaveLength(keys.length);
});

test('without an index, damage still costs only the blocks that it touches', () => {
  const { path } = workdir();
  session(path('job'), (folder) => range(0, 100).map((block) => save(folder, range(10 * block, 10 * block + 10))));
  rmSync(filesIn(path('job'), '.idx')[0]);
  const [segment] = filesIn(path('job'), '.seg');
  writeFileSync(segment, readFileSync(segment).fill(0, 5000, 5300).subarray(0, -3));
  const found = session(path('job'), (folder) => find(folder, range(0, 1000)));
  expect(found.every((answer, key) => answer === undefined || answer === `${key}@1`)).toBe(true);
  expect(found.filter(Boolean).length).toBeGreaterThanOrEqual(960);
});

test('compaction joins segments, and drops old and replaced answers', () => {
  const { path } = workdir();
  for (const [at, keys] of [
    [10, range(0, 50)],
    [20, range(40, 90)],
    [30, range(80, 100)],
  ])
    session(path('job'), (folder) => save(folder, keys, at));
  session(path('job'), (folder) => compact(folder, 15));
  expect([filesIn(path('job'), '.seg').length, filesIn(path('job'), '.idx').length]).toEqual([1, 1]);
  expect(session(path('job'), countAnswers)).toEqual({ answers: 60, oldest: 20, newest: 30 });
  expect(readFileSync(filesIn(path('job'), '.seg')[0]).includes('85@20')).toBe(false);
  expect(session(path('job'), (folder) => find(folder, [39, 40, 85], 0))).toEqual([undefined, '40@20', '85@30']);
});

test('a mirror asks for the index and then the segment, however soon after it was opened', () => {
  const { path } = workdir();
  session(path('remote'), (folder) => save(folder, [1]));
  const segment = basename(filesIn(path('remote'), '.seg')[0], '.seg');
  indexSegment(path('remote'), segment, path('remote', `${segment}.idx`));
  const mirror = new SegmentFolder(path('mirror'), false);
  mirror.mirror([`${segment}.idx`, `${segment}.seg`]);
  mirror.refresh();
  const lookUp = () => mirror.lookUp(1, () => digest(1), 0);
  for (const name of [`${segment}.idx`, `${segment}.seg`]) {
    expect(lookUp).toThrow(expect.objectContaining({ names: [name] }));
    cpSync(path('remote', name), path('mirror', name));
  }
  expect(lookUp()).toMatchObject([{ answeredAt: 1 }]);
  mirror.close();
});
