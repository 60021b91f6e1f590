import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { drawChart } from '../bench/publish.mjs';
import { root } from './helpers/workdir.js';

test("the README's chart shows the figures of the performance page", () => {
  const [page, chart] = ['performance.md', 'speed.svg'].map((name) => readFileSync(join(root, 'docs', name), 'utf8'));
  expect(chart).toBe(drawChart(page));
});
