// Command lines that are near a right one, and the way to that.

import { placeholderOf, typedFlagOf } from '../common/options.js';
import { shellWord } from '../common/shell-word.js';
import type { DeclaredCommand } from './command.js';

export interface Slip {
  message: string;
  remedy: string;
}

const INPUT_FLAGS = /^(-i|--in|--input|--file|--from)(?:=(.*))?$/s;
const PIPELINE_FILE = /\.ya?ml$/i;

const find = (command: DeclaredCommand, name: string | undefined): DeclaredCommand | undefined =>
  command.subcommands.find((each) => each.name() === name);

/** The command that the first words name, and the words after them. */
function descend(command: DeclaredCommand, words: readonly string[]): [DeclaredCommand, string[]] {
  const next = find(command, words[0]);
  return next ? descend(next, words.slice(1)) : [command, [...words]];
}

function findMisplacedCommand(command: DeclaredCommand, [first = '', ...rest]: readonly string[]): Slip | undefined {
  if (PIPELINE_FILE.test(first) && (!command.parent || command.name() === 'run'))
    return {
      message: `${first} is not a ${command.parent ? 'plugin' : 'command'}.`,
      remedy: `Write: bucketline pipeline ${shellWord(first)}`,
    };
  const owner = command.subcommands.find((each) => find(each, first));
  if (owner) return { message: `${first} is not a command of its own.`, remedy: `Write: ${owner.path} ${first} …` };
  const later = command.parent && rest.find((word) => find(command, word));
  if (later && !['-h', '--help'].includes(first))
    return {
      message: `${later} has to come right after ${command.name()}.`,
      remedy: `Write: ${command.path} ${later} …`,
    };
  return undefined;
}

function findMisplacedArgument(command: DeclaredCommand, words: readonly string[]): Slip | undefined {
  const flags = new Map(
    Object.entries(command.declarations).flatMap(([key, option]) =>
      [typedFlagOf(key, option), `-${option.short}`].map((flag) => [flag, option] as const),
    ),
  );
  // A word that can only be a name: it has no extension, folder or pattern, and is no file.
  const isName = (word = '-'): boolean =>
    !/^-|[./*?[]/.test(word) && !process.getBuiltinModule('node:fs').existsSync(word);
  const takesFiles = command.registeredArguments.every((argument) => /input|dir/.test(argument.name()));
  for (let at = 0; at < words.length && words[at] !== '--'; at++) {
    const [flag, value] = [words[at], words[at + 1]];
    const option = flags.get(flag);
    const [isInputFlag, , input = value ?? 'a.csv'] = INPUT_FLAGS.exec(flag) ?? [];
    if (!option && isInputFlag)
      return { message: 'The input has no flag.', remedy: `Write: ${command.path} ${shellWord(input)} …` };
    if (flag === '-v') return VERBOSE;
    if (!option || !placeholderOf(option)) continue;
    const more = words.slice(++at + 1);
    const names = more.slice(
      0,
      [...more, undefined].findIndex((word) => !isName(word)),
    );
    const hasOtherInput = words.some(
      (word, index) => index !== at && /^[^-].*[./]|^-$/.test(word) && !flags.has(words[index - 1]),
    );
    if (option.type.repeats && takesFiles && hasOtherInput && names.length > 0) {
      const all = [value, ...names].map((word) => word.replace(/,$/, ''));
      const right = option.type.repeats === 'joined' ? shellWord(all.join(',')) : all.map(shellWord).join(` ${flag} `);
      return { message: `"${names[0]}" is not a file, and ${flag} takes one word.`, remedy: `Write: ${flag} ${right}` };
    }
  }
  return undefined;
}

/** `bucketize` has the flags of `inspect` that choose rows, and `merge` writes any format. */
function findOutputOfInspect(words: readonly string[]): Slip | undefined {
  const at = words.findIndex((word) => word === '-o' || word === '--output');
  if (at < 0 || words.slice(0, at).includes('--')) return undefined;
  const rest = words.toSpliced(at, 2).filter((word) => word !== '--failed' && word !== '--json');
  if (words.includes('--failed')) {
    const flag = rest.indexOf('--where');
    const [, condition] = flag < 0 ? [] : rest.splice(flag, 2);
    rest.push('--where', `len(concat(*columns('_error$'))) > 0${condition ? ` and (${condition})` : ''}`);
  }
  const output = words[at + 1] ?? 'rows.csv';
  const folder = shellWord(output === '-' ? 'rows.buckets' : `${output}.buckets`);
  return {
    message: 'inspect only shows rows.',
    remedy: `To save them, write:\n  bucketline bucketize ${rest.map(shellWord).join(' ')} -o ${folder}\n  bucketline merge ${folder} --drop bucket -o ${shellWord(output)}`,
  };
}

const VERBOSE = { message: 'There is no flag -v.', remedy: 'Write --version, or after a command --verbose.' };

/** It finds none in a command line that would work. */
export function findSlip(program: DeclaredCommand, words: readonly string[]): Slip | undefined {
  const [command, rest] = descend(program, words);
  if (command.subcommands.length > 0) return rest[0] === '-v' ? VERBOSE : findMisplacedCommand(command, rest);
  if (rest.includes('-h') || rest.includes('--help') || command.parent?.name() === 'cluster') return undefined;
  return (command.name() === 'inspect' && findOutputOfInspect(rest)) || findMisplacedArgument(command, rest);
}
