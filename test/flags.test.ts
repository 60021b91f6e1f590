import { expect, test } from 'vitest';
import { builtInPlugins } from '../dist/plugins/index.js';
import { COMMANDS, changeOf } from './helpers/flag-changes.js';

test('every declared flag has a change for test/slow/reruns.test.ts to make', () => {
  expect(Object.keys(COMMANDS)).toEqual(
    expect.arrayContaining(Object.keys(builtInPlugins).map((name) => `run ${name}`)),
  );
  const uncovered = Object.entries(COMMANDS).flatMap(([command, { declarations }]) =>
    Object.keys(declarations).flatMap((key) => (changeOf(command, key) ? [] : `${command}: ${key}`)),
  );
  expect(uncovered).toEqual([]);
});
