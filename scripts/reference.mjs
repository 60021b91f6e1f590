// Writes docs/reference.md from the commands' declarations. test/help.test.ts fails if it is out of date.
import { writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { helpOf, usageOf } from '../dist/cli/command.js';
import { program } from '../dist/cli/program.js';

export const PAGE = fileURLToPath(new URL('../docs/reference.md', import.meta.url));

const leavesOf = (command) => (command.subcommands.length > 0 ? command.subcommands.flatMap(leavesOf) : [command]);
const nameOf = ({ path }) => path.replace('bucketline ', '');
const linkTo = (heading) => `[${heading}](#${heading.toLowerCase().replaceAll(' ', '-')})`;
const cell = (text) => text.replaceAll('|', '\\|');
const tableOf = (head, rows) =>
  [
    `| ${head} | Meaning |`,
    '|---|---|',
    ...rows.map(([term, help]) => `| \`${cell(term)}\` | ${cell(help).replace(/[<*_$]/g, '\\$&')} |`),
  ].join('\n');

export function referencePage() {
  const commands = leavesOf(program);
  /** Where each table of flags stands first. */
  const places = new Map();
  const sections = commands.map((command) => {
    const [tables, shared] = [[], new Map()];
    for (const [heading, declarations] of Object.entries(command.groups)) {
      const table = tableOf(
        heading,
        Object.entries(declarations).map(([key, each]) => [usageOf(key, each), helpOf(key, each)]),
      );
      if (places.has(table)) shared.set(places.get(table), [...(shared.get(places.get(table)) ?? []), heading]);
      else tables.push(table);
      places.set(table, places.get(table) ?? nameOf(command));
    }
    const args = command.registeredArguments.map((each) => [each.name(), each.description]);
    return [
      `## ${nameOf(command)}`,
      command.description(),
      `\`\`\`text\n${command.path} ${command.usage().replace('[options] ', '')}\n\`\`\``,
      ...(args.length > 0 ? [tableOf('Argument', args)] : []),
      ...tables,
      ...[...shared].map(([place, headings]) => `As in ${linkTo(place)}: ${headings.join(', ')}.`),
    ];
  });
  const head = [
    '# Reference',
    'Every command and flag. `scripts/reference.mjs` makes this page.',
    commands.map((each) => linkTo(nameOf(each))).join(' · '),
  ];
  return `${[...head, ...sections.flat()].join('\n\n')}\n`;
}

if (process.argv[1] === fileURLToPath(import.meta.url)) writeFileSync(PAGE, referencePage());
