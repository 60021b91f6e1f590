import { Command, type HelpContext, Option } from 'commander';
import { text, toggle } from '../common/option-types.js';
import { type Declarations, type Option as Declared, flagOf, placeholderOf, typedFlagOf } from '../common/options.js';
import { shortHelp } from './short-help.js';

export interface Example {
  comment: string;
  /** What follows `bucketline`. */
  line: string;
}

export const INPUTS: [name: string, help: string] = [
  '<input...>',
  'Parquet, CSV, JSON or Arrow files, folders, patterns or Delta tables, local or s3://; or - for stdin',
];

/** These belong to the command line alone. */
const messageOptions = {
  json: { type: toggle, help: 'print the summary as one JSON object on stdout' },
  summaryFile: { type: text, placeholder: 'file', help: 'append the summary as Markdown, as to $GITHUB_STEP_SUMMARY' },
  quiet: { type: toggle, short: 'q', help: 'print only problems' },
  verbose: { type: toggle, help: 'show where an error came from' },
} satisfies Declarations;

/** Such as `-o, --output <file>`. */
export function usageOf(key: string, declared: Declared): string {
  const placeholder = placeholderOf(declared);
  return `${declared.short ? `-${declared.short}, ` : ''}${typedFlagOf(key, declared)}${placeholder ? ` <${placeholder}>` : ''}`;
}

export function helpOf(key: string, declared: Declared): string {
  const { help, default: preset } = declared;
  const isShown = preset !== undefined && typedFlagOf(key, declared) === flagOf(key);
  return isShown ? `${help} (default: ${preset.trim() || `"${preset}"`})` : help;
}

function optionOf(key: string, declared: Declared): Option {
  const option = new Option(usageOf(key, declared), helpOf(key, declared));
  const { repeats } = declared.type;
  // Values stay text here. The library checks them, so that both give the same errors.
  if (repeats === 'apart') return option.argParser((value, earlier: string[] = []) => [...earlier, value]);
  return repeats ? option.argParser((value, earlier?: string) => (earlier ? `${earlier},${value}` : value)) : option;
}

/** A command with what help, completion and the reference page are made from. */
export class DeclaredCommand extends Command {
  examples: readonly Example[] = [];
  /** Its flags, under their headings. */
  groups: Record<string, Declarations> = {};
  #hasOptions = false;

  get subcommands(): readonly DeclaredCommand[] {
    return this.commands as readonly DeclaredCommand[];
  }

  get declarations(): Declarations {
    return Object.assign({}, ...Object.values(this.groups));
  }

  /** Such as `bucketline run embed`. */
  get path(): string {
    return this.parent ? `${(this.parent as DeclaredCommand).path} ${this.name()}` : this.name();
  }

  /** Call before the command reads its flags. Building those of all commands would slow each start. */
  addOptions(): void {
    if (this.#hasOptions) return;
    this.#hasOptions = true;
    for (const [heading, declarations] of Object.entries(this.groups))
      for (const [key, declared] of Object.entries(declarations))
        this.addOption(optionOf(key, declared).helpGroup(`${heading}:`));
    if (this.groups.Messages) this.optionsGroup('Messages:');
    this.helpOption('-h, --help', '-h shows the main flags, and --help all');
  }

  override outputHelp(context?: HelpContext | ((text: string) => string)): void {
    this.addOptions();
    if (process.argv.includes('-h') && !process.argv.includes('--help')) process.stdout.write(shortHelp(this));
    else super.outputHelp(context as HelpContext);
  }
}

export function commandWithExamples(name: string, summary: string, examples: readonly Example[]): DeclaredCommand {
  const lines = examples.map(({ comment, line }) => `  # ${comment}\n  bucketline ${line}\n`);
  return Object.assign(new DeclaredCommand(name), { examples })
    .summary(summary)
    .description(`${summary[0].toUpperCase()}${summary.slice(1)}.`)
    .addHelpText('before', `Examples:\n${lines.join('\n')}`);
}

export const withOptions = (command: DeclaredCommand, groups: Record<string, Declarations>): DeclaredCommand =>
  Object.assign(command, { groups: { ...groups, Messages: messageOptions } });
