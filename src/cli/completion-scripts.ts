// Completion for three shells, made from the commands' declarations.

import { placeholderOf, typedFlagOf } from '../common/options.js';
import { shellQuoted } from '../common/shell-word.js';
import type { DeclaredCommand } from './command.js';

interface Flag {
  long: string;
  short?: string;
  help: string;
  takesValue: boolean;
  choices?: readonly string[];
}

const allIn = (command: DeclaredCommand): DeclaredCommand[] => [command, ...command.subcommands.flatMap(allIn)];

const flagsOf = ({ declarations }: DeclaredCommand): Flag[] => [
  ...Object.entries(declarations).map(([key, option]) => ({
    long: typedFlagOf(key, option),
    short: option.short,
    help: option.help,
    takesValue: !!placeholderOf(option),
    choices: option.type.choices,
  })),
  { long: '--help', short: 'h', help: 'show help', takesValue: false },
];

/** The words that may stand as its next argument, with their help. */
const wordsOf = (command: DeclaredCommand): string[][] => [
  ...command.subcommands.map((each) => [each.name(), each.summary()]),
  ...(command.registeredArguments[0]?.argChoices ?? []).map((choice) => [choice, '']),
];

const pathsIn = (program: DeclaredCommand): string[] =>
  allIn(program)
    .slice(1)
    .map(({ path }) => shellQuoted(path));

function bash(program: DeclaredCommand): string {
  const cases = allIn(program).map((command) => {
    const flags = flagsOf(command);
    const values = flags.flatMap(({ long, choices }) =>
      choices ? `      [[ $previous == ${long} ]] && words=${shellQuoted(choices.join(' '))}\n` : [],
    );
    const words = shellQuoted(
      wordsOf(command)
        .map(([word]) => word)
        .join(' '),
    );
    return `    ${shellQuoted(command.path)})\n      flags=${shellQuoted(flags.map(({ long }) => long).join(' '))} words=${words}\n${values.join('')}      ;;`;
  });
  return `_bucketline() {
  local current=\${COMP_WORDS[COMP_CWORD]} previous=\${COMP_WORDS[COMP_CWORD-1]} command=bucketline word flags words
  for word in "\${COMP_WORDS[@]:1:COMP_CWORD-1}"; do
    case "$command $word" in ${pathsIn(program).join('|')}) command+=" $word" ;; *) break ;; esac
  done
  case $command in
${cases.join('\n')}
  esac
  [[ $current == -* ]] && words=$flags
  COMPREPLY=($(compgen -W "$words" -- "$current"))
}
complete -o default -F _bucketline bucketline
`;
}

function zsh(program: DeclaredCommand): string {
  const cases = allIn(program).map((command) => {
    const specs = flagsOf(command).flatMap(({ long, short, help, takesValue, choices }) => {
      const rest = `[${help.replace(/[[\]\\:]/g, '\\$&')}]${takesValue ? `:value:${choices ? `(${choices.join(' ')})` : '_files'}` : ''}`;
      return [long, ...(short ? [`-${short}`] : [])].map((flag) => shellQuoted(`*${flag}${rest}`));
    });
    const words = wordsOf(command).map(([word, help]) => shellQuoted(`${word}:${help}`));
    const action =
      words.length > 0
        ? `local -a choices=(${words.join(' ')}); _describe word choices`
        : `_arguments ${specs.join(' \\\n      ')} '*:file:_files'`;
    return `    ${shellQuoted(command.path)}) ${action} ;;`;
  });
  return `#compdef bucketline
_bucketline() {
  local command=bucketline
  while (( CURRENT > 2 )); do
    case "$command $words[2]" in ${pathsIn(program).join('|')}) command+=" $words[2]"; shift words; (( CURRENT-- )) ;; *) break ;; esac
  done
  case $command in
${cases.join('\n')}
  esac
}
if [[ $funcstack[1] == _bucketline ]]; then _bucketline "$@"; else compdef _bucketline bucketline; fi
`;
}

function fish(program: DeclaredCommand): string {
  const quoted = (text: string): string => `'${text.replace(/['\\]/g, '\\$&')}'`;
  const lines = allIn(program).flatMap((command) => {
    const start = `complete -c bucketline -n ${quoted(`__bucketline_is ${command.path}`)}`;
    return [
      ...wordsOf(command).map(([word, help]) => `${start} -f -a ${word} -d ${quoted(help)}`),
      ...flagsOf(command).map(({ long, short, help, takesValue, choices }) => {
        const value = choices ? ` -x -a ${quoted(choices.join(' '))}` : takesValue ? ' -r' : '';
        return `${start} -l ${long.slice(2)}${short ? ` -s ${short}` : ''}${value} -d ${quoted(help)}`;
      }),
    ];
  });
  return `function __bucketline_is
  set -l command bucketline
  for word in (commandline -opc)[2..-1]
    contains -- "$command $word" ${pathsIn(program).join(' ')}; or break
    set command "$command $word"
  end
  test "$command" = "$argv"
end
${lines.join('\n')}
`;
}

export const SCRIPTS = { bash, zsh, fish };
