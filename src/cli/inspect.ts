import type { inspectWithView } from '../commands/inspect.js';
import { formatBytes, formatCount, plural } from '../common/format.js';
import { type Inspection, inspect } from '../index.js';
import { inspectOptions } from '../options.js';
import { commandWithExamples, type DeclaredCommand, INPUTS, withOptions } from './command.js';
import { execute, type Flags } from './execute.js';
import { formatTable } from './summaries.js';

type Shown = Awaited<ReturnType<typeof inspectWithView>>;

const oneLine = (text: string): string => text.replace(/[\t\n]/g, ' ');

async function reportTable({
  formats,
  files,
  bytes,
  rows,
  matching,
  columns,
  partitions,
  head,
  view,
}: Shown): Promise<string> {
  const { renderRows } = await import('../formats/terminal/render-rows.js');
  const shown = head.length > 0 ? [renderRows(columns, head, view)] : [];
  if (matching !== undefined) {
    const more = matching > head.length ? ' --limit shows more of them.' : '';
    return [...shown, `${formatCount(matching)} of ${plural(rows, 'row')}.${more}`].join('\n\n');
  }
  const size = `${plural(rows, 'row')}, ${plural(columns.length, 'column')}, ${formatBytes(bytes)} in ${plural(files, `${formats.join(' and ')} file`)}`;
  const types = columns.map(({ name, type }) => ({
    Column: name,
    Type: type + (partitions.includes(name) ? ' (folder)' : ''),
  }));
  const headings = ['Column', 'Type'].map((name) => ({ name, type: 'string' }));
  return [size, renderRows(headings, types), ...shown].join('\n\n');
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
      items.map((item, index) => ['', index === 0 ? heading : '', ...item.map(oneLine)]),
    );
    return `${oneLine(name)}: ${mode} function${cache ? ', cached' : ''}\n${formatTable(lines)}`;
  });
  return [`${plural(functions.length, 'function')}, ${formatBytes(bytes)}, ABI ${abi}`, ...blocks].join('\n\n');
}

const report = (result: Shown): string | Promise<string> => (result.functions ? reportModule : reportTable)(result);

const forPeople: typeof inspectWithView = async (given) =>
  (await import('../commands/inspect.js')).inspectWithView(given);

const command = commandWithExamples(
  'inspect',
  'show the columns, size and first rows of a table, or the functions of a module',
  [
    { comment: 'See how a file is read', line: 'inspect orders.csv' },
    { comment: 'The rows that failed, and why', line: 'inspect out.parquet --failed' },
    { comment: 'Some rows in full', line: `inspect out.parquet --where "mood = 'bad'" --columns text,mood` },
    { comment: 'For a script', line: "inspect 'events/*.parquet' --limit 0 --json" },
    { comment: 'What `compile` built', line: 'inspect demo.wasm' },
  ],
);

export const inspectCommand: DeclaredCommand = withOptions(command, { Options: inspectOptions })
  .argument(...INPUTS)
  .action((input: unknown, flags: Flags) =>
    execute<Shown>({ ...flags, input }, flags.json ? inspect : forPeople, { report }),
  );
