// Runs ours and its peers by turns, and prints how they compare.
import { execFileSync } from 'node:child_process';
import { readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { formatRow, pathOf, printRow } from './harness.mjs';

export const PYTHON = pathOf('../.venv/bin/python');

export const data = (folder, ...args) =>
  execFileSync(PYTHON, [pathOf('./data.py'), ...args.map(String)], { cwd: folder, encoding: 'utf8' }).trim();

export const tablePeer = (...args) => [PYTHON, pathOf('./peers/tables.py'), ...args.map(String)];

export function expectSame(found, expected, what) {
  if (String(found) !== String(expected)) throw new Error(`${what} is wrong: ${found} in place of ${expected}.`);
}

const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

/**
 * `runners` maps a name to a function that measures one run. `check` is given the name after its first run. What a run
 * leaves in the folder is removed, and written to disk first so that the next does not pay for it.
 */
export async function race(folder, runners, { rounds, check }) {
  const inputs = readdirSync(folder);
  const runs = Object.fromEntries(Object.keys(runners).map((name) => [name, []]));
  for (let round = 0; round < rounds; round++) {
    for (const [name, run] of Object.entries(runners)) {
      execFileSync('sync');
      runs[name].push(await run());
      if (round === 0) await check?.(name);
      for (const entry of readdirSync(folder))
        if (!inputs.includes(entry)) rmSync(join(folder, entry), { recursive: true });
    }
  }
  const middle = (all) =>
    Object.fromEntries(
      ['seconds', 'cpu', 'megabytes', 'written'].map((key) => [key, median(all.map((run) => run[key]))]),
    );
  return Object.fromEntries(Object.entries(runs).map(([name, all]) => [name, middle(all)]));
}

export const HEAD = ['Work', 'Ours', 'Against', 'Theirs', 'Result', 'Target', 'Met'];

const digits = (value) => (value < 100 ? value.toPrecision(value < 1 ? 2 : 3) : value.toFixed(0));
const figures = (run) =>
  typeof run === 'string' ? run : `${digits(run.seconds)} s, ${digits(run.cpu)} s, ${run.megabytes.toFixed(0)} MB`;

/** The rows that `report` has printed. */
export const reported = [];

/** Each target is `[value, unit, '≥' or '≤', bound]`, or only the first two for a figure that has none. */
export function report(work, ours, against, theirs, ...targets) {
  const bounded = targets.filter((target) => target.length > 2);
  const isMet = bounded.every(([value, , sign, bound]) => (sign === '≥' ? value >= bound : value <= bound));
  const result = targets.map(([value, unit]) => digits(value) + unit).join(', ');
  const wanted = bounded.map(([, unit, sign, bound]) => `${sign} ${bound}${/^[×%]|^ MB/.exec(unit)[0]}`).join(', ');
  const cells = [work, figures(ours), against, figures(theirs), result, wanted];
  reported.push(formatRow([...cells, bounded.length === 0 ? '' : isMet ? 'yes' : '**no**']));
  if (bounded.length > 0) printRow(cells, isMet);
  else printRow([...cells, '']);
}

export const asFast = (ours, theirs, ...bound) => [theirs.seconds / ours.seconds, '× as fast', ...bound];
export const timeOf = (ours, theirs, ...bound) => [ours.seconds / theirs.seconds, '× the time', ...bound];
export const memoryOf = (ours, theirs, ...bound) => [ours.megabytes / theirs.megabytes, '× the memory', ...bound];
export const underCap = (ours, megabytes = 512) => [ours.megabytes, ' MB', '≤', megabytes];
export const megabytesText = (bytes) => `${digits(bytes / 1e6)} MB`;
