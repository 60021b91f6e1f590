import type { Command } from 'commander';
import { formatBytes, plural } from '../common/format.js';
import { clip, textOf } from '../common/text.js';
import type { Value } from '../common/value.js';
import { type Inspection, inspect } from '../index.js';
import { inspectOptions } from '../options.js';
import { commandWithExamples, INPUTS, withOptions } from './command.js';
import { execute, type Flags } from './execute.js';
import { formatTable } from './summaries.js';

const MAX_TYPE = 40;
const MAX_TEXT = 1000;
const MIN_CELL = 12;

/** On one line, with nothing that a terminal would act on. */
function shorten(text: string, most: number): string {
  const plain = text.slice(0, 4 * most).replace(/\p{Cc}/gu, (character) =>
    JSON.stringify(character)
      .slice(1, -1)
      .replace(/\p{Cc}/u, '?'),
  );
  return clip(plain, most) === plain ? plain : `${clip(plain, most - 1)}…`;
}

function cellText(value: Value, type: string): string {
  if (Array.isArray(value) && type === 'list<float32>')
    return `[${value.slice(0, 8).map((item) => textOf(item, 'float32'))}]`;
  return value instanceof Uint8Array
    ? `0x${Buffer.from(value.subarray(0, 64)).toString('hex')}`
    : value === ''
      ? '""'
      : textOf(value, type);
}

/** A line for each column, with its first values after it, so that a wide table fits a terminal. */
function reportTable({ formats, files, bytes, rows, columns, partitions, head }: Inspection): string {
  const labels = columns.map(({ name, type }) => [
    shorten(name, MAX_TYPE),
    shorten(type, MAX_TYPE) + (partitions.includes(name) ? ' (folder)' : ''),
  ]);
  const room =
    (process.stdout.columns ?? 120) -
    formatTable(labels.length > 0 ? labels : [['']])
      .split('\n')
      .reduce((widest, line) => Math.max(widest, line.length), 0);
  const width = Math.max(MIN_CELL, Math.floor(room / Math.max(1, head.length)) - 2);
  const lines = columns.map(({ name, type }, index) => [
    ...labels[index],
    ...head.map((row) => shorten(cellText(row[name], type), width)),
  ]);
  const size = `${plural(rows, 'row')}, ${plural(columns.length, 'column')}, ${formatBytes(bytes)} in ${plural(files, `${formats.join(' and ')} file`)}`;
  return `${size}\n\n${formatTable([['Column', 'Type', ...head.map((_, index) => `Row ${index}`)], ...lines])}`;
}

function reportModule({ bytes, abi, functions = [] }: Inspection): string {
  const blocks = functions.map(({ name, mode, args, params, columns, cache }) => {
    const groups = {
      Arguments: args.map(({ name, type, takesNull }) => [name, takesNull ? `${type}?` : type]),
      Parameters: params.map(({ name, type, default: preset }) => [
        name,
        preset === undefined ? type : `${type} = ${JSON.stringify(preset)}`,
      ]),
      Output: columns.map(({ name, type }) => [name, type]),
    };
    const lines = Object.entries(groups).flatMap(([heading, items]) =>
      items.map((item, index) => ['', index === 0 ? heading : '', ...item.map((text) => shorten(text, MAX_TEXT))]),
    );
    return `${shorten(name, MAX_TEXT)}: ${mode} function${cache ? ', cached' : ''}\n${formatTable(lines)}`;
  });
  return [`${plural(functions.length, 'function')}, ${formatBytes(bytes)}, ABI ${abi}`, ...blocks].join('\n\n');
}

const report = (result: Inspection): string => (result.functions ? reportModule : reportTable)(result);

const command = commandWithExamples(
  'inspect',
  'show the columns, size and first rows of a table, or the functions of a module',
  [
    { comment: 'See how a file is read', line: 'inspect orders.csv' },
    { comment: 'For a script', line: "inspect 'events/*.parquet' --limit 0 --json" },
    { comment: 'What `compile` built', line: 'inspect demo.wasm' },
  ],
);

export const inspectCommand: Command = withOptions(command, { Options: inspectOptions })
  .argument(...INPUTS)
  .action((input: unknown, flags: Flags) => execute({ ...flags, input }, inspect, { report }));
