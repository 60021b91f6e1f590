import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { program } from '../dist/cli/program.js';
import { shortHelp } from '../dist/cli/short-help.js';
import { findSlip } from '../dist/cli/slips.js';
import { PAGE, referencePage } from '../scripts/reference.mjs';
import { workdir } from './helpers/workdir.js';

const allIn = (command) => [command, ...command.subcommands.flatMap(allIn)];

test('-h fits one screen for every command, and --help has every flag', () => {
  for (const command of allIn(program)) {
    command.addOptions();
    const lines = shortHelp(command).trimEnd().split('\n');
    expect(lines.length, command.path).toBeLessThan(24);
    expect(lines.filter((line) => line.length > 80)).toEqual([]);
    expect(command.helpInformation().match(/^ {2}(-\w, )?--/gm).length).toBeGreaterThan(
      Object.keys(command.declarations).length,
    );
  }
});

test('-h, --help and help give what they should', async () => {
  const work = workdir();
  const [short, long, word] = await Promise.all(
    ['run embed -h', 'run embed --help', 'help run embed'].map((line) => work.ok(line)),
  );
  expect([short, long].map(({ stdout }) => [stdout.includes('--text'), stdout.includes('--spark')])).toEqual([
    [true, false],
    [true, true],
  ]);
  expect(word.stdout).toBe(long.stdout);
});

test('the reference page is current; `npm run generate` makes it', () => {
  expect(readFileSync(PAGE, 'utf8')).toBe(referencePage());
});

test.each([
  ['embed a.csv', 'Write: bucketline run embed …'],
  ['run job.yaml', 'Write: bucketline pipeline job.yaml'],
  ['run --text t embed a.csv', 'Write: bucketline run embed …'],
  ['run embed --input a.csv', 'Write: bucketline run embed a.csv …'],
  ['run embed a.csv --text name city', 'Write: --text name,city'],
  ['run prompt a.csv --field kind mood -o b.csv', 'Write: --field kind --field mood'],
  ['-v', 'Write --version, or after a command --verbose.'],
  ['run embed --text name buckets', undefined],
  ['run embed --text name a.csv b.csv -o out.parquet', undefined],
  ['run embed a.csv --separator -v', undefined],
  ['search a.parquet --columns id question', undefined],
])('the slip in `%s`', (line, remedy) => {
  expect(findSlip(program, line.split(' '))?.remedy).toBe(remedy);
});

test('no example in the help is taken for a slip', () => {
  const lines = allIn(program).flatMap(({ examples }) => examples.map(({ line }) => line.replaceAll('\\\n', '')));
  expect(lines.filter((line) => findSlip(program, line.match(/('[^']*'|"[^"]*"|\S)+/g)))).toEqual([]);
});
