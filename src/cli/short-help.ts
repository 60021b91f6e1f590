// `-h`: an example and the main flags, on one screen.

import type { Command, Option } from 'commander';
import { fill } from './fill.js';

const [WIDTH, HEIGHT] = [80, 23];

/** The flags that most jobs need, in the order in which they get room. A command's others follow. */
const MAIN_FLAGS = [
  ...['--text', '--prompt', '--url', '--module', '--command', '--model', '--field', '--header', '--args', '--output'],
  ...['--limit', '--dry-run', '--max-cost', '--rate', '--chunk', '--where', '--as'],
];

function describe(terms: ReadonlyArray<[term: string, help: string]>): string[] {
  const width = Math.max(...terms.map(([term]) => term.length));
  return terms.flatMap(([term, help]) =>
    fill(`  ${term.padEnd(width)} `, help.split(' '), WIDTH, ' '.repeat(width + 4)),
  );
}

function mainFlags({ options }: Command, room: number): string[] {
  // Only a model's tokens have a price.
  const hasPrice = options.some(({ long }) => long === '--model');
  const main = MAIN_FLAGS.map((flag) => (flag === '--max-cost' && !hasPrice ? '--max-requests' : flag));
  const rank = ({ long = '' }: Option): number => (main.includes(long) ? main.indexOf(long) : main.length);
  const terms = options
    .toSorted((a, b) => rank(a) - rank(b))
    .map((each): [string, string] => [each.flags, each.description]);
  const firstTooMany = terms.findIndex((_, last) => describe(terms.slice(0, last + 1)).length > room);
  return describe(firstTooMany < 0 ? terms : terms.slice(0, firstTooMany));
}

export function shortHelp(command: Command & { path: string; examples: ReadonlyArray<{ line: string }> }): string {
  // A flag stays with its value, and what is in quotes stays whole.
  const words = command.examples[0].line.replaceAll('\\\n', '').match(/(-\S+ (?!-))?('[^']*'|"[^"]*"|\S)+/g) ?? [];
  const head = [
    `Usage: ${command.path} ${command.usage()}`,
    ...fill('', command.description().split(' '), WIDTH).map((line) => line.trim()),
    '',
    ...fill('  bucketline', words, WIDTH, '    ', ' \\'),
    '',
  ];
  const foot = ['', `\`${command.path} --help\` has more examples, and every flag.`];
  const body =
    command.commands.length > 0
      ? describe(command.commands.map((each) => [each.name(), each.summary()]))
      : mainFlags(command, HEIGHT - head.length - foot.length);
  return `${[...head, ...body, ...foot].join('\n')}\n`;
}
