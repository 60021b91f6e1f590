// Runs each `sh` block of a guide on a terminal. A `text` block after it is what the terminal must show last.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { duckdb } from '../helpers/duckdb.js';
import { root, workdir } from '../helpers/workdir.js';
import { hubEnv } from './real-model.js';

const GUIDES = readdirSync(join(root, 'docs/guides')).filter((name) => name !== 'README.md');

const blocksOf = (page) =>
  [...readFileSync(join(root, 'docs', page), 'utf8').matchAll(/^```(\w+)\n(.*?)^```$/gms)].map(([, kind, text]) => ({
    kind,
    text,
  }));

/** Times and lines of progress differ from run to run, and the last digits of a score from one runtime to another. Lines break accordingly. */
const steady = (text) =>
  text
    .replace(/\d{4}-\d\d-\d\dT[\d:]+Z/g, '<time>')
    .replace(/\b(\d+m )?\d[\d.]*m?s\b/g, '<duration>')
    .replace(/^.* · .*\n/gm, '')
    .replace(/^(0\.\d)\d{1,3} +/gm, '$1 ')
    .replace(/\s+/g, ' ');

let practice;
const env = { ...hubEnv };
beforeAll(async () => {
  const [start, setVariable] = blocksOf('guides/README.md')[0].text.split('\n');
  practice = spawn(process.execPath, [/^node (\S+) &$/.exec(start)[1]], { cwd: root });
  // It ends at once if another program has its port.
  const said = await Promise.race([once(practice.stdout, 'data'), practice.stderr.toArray()]);
  expect(said.join('').trim()).toBe(setVariable);
  env.OPENAI_BASE_URL = setVariable.split('=')[1];
});
afterAll(() => practice.kill());

async function follow(page, work) {
  const blocks = blocksOf(page);
  const codes = [];
  for (const [index, { kind, text }] of blocks.entries()) {
    if (kind !== 'sh') continue;
    const { code, screen } = await work.terminal(`set -e -o pipefail\n${text}`, { env });
    const shown = blocks[index + 1]?.kind === 'text' ? steady(blocks[index + 1].text) : '';
    expect(steady(screen).slice(-shown.length || Infinity), text).toBe(shown);
    expect([0, 3], screen).toContain(code);
    codes.push(code);
  }
  return codes;
}

test.each(GUIDES)('%s works as it is written', async (name) => {
  const work = workdir().withLinksTo('examples', 'fixtures');
  const codes = await follow(`guides/${name}`, work);
  expect(codes.join('')).toMatch(name === 'fix-failed-rows.md' ? /^30+$/ : /^0+$/);
  if (name !== 'search-documents.md') return;

  const [question, query] = blocksOf('search.md').slice(1);
  await work.terminal(question.text, { env });
  const found = await duckdb(query.text.replace(/'(\w+\.parquet)'/g, `'${work.dir}/$1'`));
  expect(found.filter((_, at) => at % 3 === 0)).toEqual(['Chowder', 'The Spouter-Inn', 'Chowder']);
});
