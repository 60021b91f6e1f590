import { Command, Option } from 'commander';
import { type Declarations, type Option as Declared, flagOf, placeholderOf, typedFlagOf } from '../common/options.js';

export interface Example {
  comment: string;
  /** What follows `bucketline`. */
  line: string;
}

export const INPUTS: [name: string, help: string] = [
  '<input...>',
  'Parquet, CSV, JSON or Arrow files, folders, patterns or Delta tables, local or s3://; or - for stdin',
];

export function commandWithExamples(name: string, summary: string, examples: readonly Example[]): Command {
  const lines = examples.map(({ comment, line }) => `  # ${comment}\n  bucketline ${line}\n`);
  return new Command(name)
    .summary(summary)
    .description(`${summary[0].toUpperCase()}${summary.slice(1)}.`)
    .addHelpText('before', `Examples:\n${lines.join('\n')}`);
}

function optionOf(key: string, declared: Declared): Option {
  const { type, help, short, default: preset } = declared;
  const [long, placeholder] = [typedFlagOf(key, declared), placeholderOf(declared)];
  const shownDefault =
    preset === undefined || long !== flagOf(key) ? '' : ` (default: ${preset.trim() || `"${preset}"`})`;
  const option = new Option(
    `${short ? `-${short}, ` : ''}${long}${placeholder ? ` <${placeholder}>` : ''}`,
    help + shownDefault,
  );
  // Values stay text here. The library checks them, so that both give the same errors.
  if (type.repeats === 'apart') return option.argParser((value, earlier: string[] = []) => [...earlier, value]);
  return type.repeats
    ? option.argParser((value, earlier?: string) => (earlier ? `${earlier},${value}` : value))
    : option;
}

const waiting = new Map<Command, Record<string, Declarations>>();

/** Declares a command's options, under a heading each. Building all would slow each start, so `addOptions` does it. */
export function withOptions(command: Command, groups: Record<string, Declarations>): Command {
  waiting.set(command, groups);
  return command.on('beforeHelp', () => addOptions(command));
}

/** Call before the command reads its flags. */
export function addOptions(command: Command): void {
  const groups = waiting.get(command);
  if (!groups) return;
  waiting.delete(command);
  for (const [heading, declarations] of Object.entries(groups)) {
    for (const [key, declared] of Object.entries(declarations))
      command.addOption(optionOf(key, declared).helpGroup(`${heading}:`));
  }
  command
    .optionsGroup('Messages:')
    .option('--json', 'print the summary as one JSON object on stdout')
    .option('-q, --quiet', 'print only problems')
    .option('--verbose', 'show where an error came from')
    .helpOption('-h, --help', 'show this help');
}
