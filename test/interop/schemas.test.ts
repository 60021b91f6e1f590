import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { bin, workdir } from '../helpers/workdir.js';
import { python } from './python.js';

const script = readFileSync(new URL('schemas.py', import.meta.url), 'utf8');

test.each([
  ['categories', 3, 'are merged in their order, or refused'],
  ['index', 4, 'of pandas stays with its rows'],
  ['dtypes', 2, 'of pandas come back'],
  ['numbers', 2, 'widen only where no value changes'],
  ['footers', 3, 'claim only what holds for all files'],
  ['values', 2, 'of types that only the Arrow schema names are read as those types'],
  ['sql', 2, 'sorts and filters types that DuckDB does not know'],
  ['losses', 4, 'of what only a footer says are named or avoided'],
])('%s (%i checks) %s', async (group, count) => {
  expect(await python(script, group, workdir().dir, process.execPath, bin)).toBe(`${count} checked\n`);
});
