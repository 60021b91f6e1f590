// A command line that is to run elsewhere, taken apart and put together by the declarations of its flags.

import { type ParseArgsConfig, parseArgs } from 'node:util';
import { usageError } from '../../common/errors.js';
import { didYouMean } from '../../common/nearest.js';
import {
  type Declarations,
  type Flags,
  flagOf,
  type Option,
  parseOptions,
  placeholderOf,
  typedFlagOf,
} from '../../common/options.js';

const LOGGING_FLAGS = ['--json', '--quiet', '-q', '--verbose'];

export interface CommandLine {
  positionals: string[];
  flags: Flags;
  loggingFlags: string[];
}

const isSwitch = (option: Option): boolean => !placeholderOf(option);

export function parseArgv(argv: readonly string[], declared: Declarations): CommandLine {
  const keys = new Map(Object.entries(declared).map(([key, option]) => [typedFlagOf(key, option).slice(2), key]));
  const options: NonNullable<ParseArgsConfig['options']> = {};
  for (const [name, key] of keys) {
    const { short } = declared[key];
    options[name] = { type: isSwitch(declared[key]) ? 'boolean' : 'string', ...(short && { short }) };
  }
  const line: CommandLine = { positionals: [], flags: {}, loggingFlags: [] };
  for (const token of parseArgs({ args: [...argv], options, strict: false, tokens: true }).tokens) {
    if (token.kind === 'positional') line.positionals.push(token.value);
    if (token.kind !== 'option') continue;
    const key = keys.get(token.name);
    if (!key && LOGGING_FLAGS.includes(token.rawName)) line.loggingFlags.push(token.rawName);
    else if (!key) {
      const known = [...keys.keys()].map((name) => `--${name}`);
      throw usageError(
        `The job has no flag ${token.rawName}.`,
        `${didYouMean(token.rawName, known)}Its --help lists them.`,
      );
    } else if (isSwitch(declared[key])) line.flags[key] = declared[key].default !== 'true';
    else if (token.value === undefined)
      throw usageError(`${token.rawName} has no value.`, `Give it: ${declared[key].help}.`);
    else {
      const all = [line.flags[key] ?? [], token.value].flat();
      const { repeats } = declared[key].type;
      line.flags[key] = repeats === 'apart' ? all : repeats ? all.join(',') : token.value;
    }
  }
  parseOptions(declared, line.flags);
  return line;
}

export function formatArgv({ positionals, flags, loggingFlags }: CommandLine, declared: Declarations): string[] {
  const argv = Object.entries(flags).flatMap(([key, values]) =>
    [values].flat().flatMap((value) => {
      if (value === undefined) return [];
      return isSwitch(declared[key]) ? typedFlagOf(key, declared[key]) : [flagOf(key), String(value)];
    }),
  );
  return [...positionals, ...argv, ...loggingFlags];
}
