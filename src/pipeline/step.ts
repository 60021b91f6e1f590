import { didYouMean, nearest, suggest } from '../common/nearest.js';
import { type Declarations, parseOptions } from '../common/options.js';
import { resolveOutputSpec } from '../formats/output-formats.js';
import { fileOutputOptions, readOptions, rowOptions } from '../options.js';
import type { PluginName } from '../plugins/index.js';
import { stat } from '../storage/files.js';
import { capabilitiesOf, join, resolveUserPath } from '../storage/paths.js';
import { atLine, type ErrorAtLine, type MapNode, type Node } from './document.js';
import { flagsOf, keyOf, OWN_KEYS, PLUGINS } from './keys.js';
import { resolvePaths } from './paths.js';
import type { ValueParser } from './values.js';

export interface StepSource {
  /** For a step, it is known once the graph is. */
  path: string;
  step?: string;
  /** Its name in `sql`. */
  table: string;
  line: number;
}

export interface Step {
  name: string;
  line: number;
  /** The line of each key. */
  lines: Map<string, number>;
  sources: StepSource[];
  sql?: string;
  plugin?: PluginName;
  output: string;
  /** As `run` takes them. */
  flags: Record<string, unknown>;
  /** The steps whose tables it reads. */
  needs: string[];
  /** Some of its values come from variables, and so may be secret. */
  hasVariables: boolean;
}

export interface StepContext {
  values: ValueParser;
  /** The folder of the file. */
  home: string;
  workFolder: string;
  stepNames: readonly string[];
}

const keysOf = (plugin: PluginName | undefined): string[] => [
  ...Object.keys(OWN_KEYS),
  ...Object.keys(flagsOf(plugin)).map(keyOf),
];

const INSTEAD = new Map([
  ['output', 'Write "to".'],
  ['input', 'Write "from".'],
  ['plugin', 'Write "run".'],
  ['no-cache', 'Write "cache: false".'],
  ['dry-run', 'Give --dry-run to the command.'],
  ['needs', 'A step needs those that its "from" names.'],
]);

function remedyFor(key: string, plugin: PluginName | undefined): string {
  const owners = PLUGINS.filter((each) => keysOf(each).includes(key));
  if (owners.length > 0) return `It is for steps with "run: ${owners.join('", "run: ')}".`;
  const known = keysOf(plugin);
  const list = plugin ? `\`bucketline run ${plugin} --help\` lists the flags.` : `Its keys are: ${known.join(', ')}.`;
  return INSTEAD.get(key) ?? didYouMean(key, known) + list;
}

function pluginOf({ entries }: MapNode, values: ValueParser): PluginName | undefined {
  const entry = entries.get('run');
  const name = entry && values.word(entry.value, 'run');
  if (!entry || PLUGINS.includes(name as PluginName)) return name as PluginName | undefined;
  const remedy = suggest(name as string, PLUGINS, 'plugins');
  throw values.errorAt(entry.line, `there is no plugin "${name}".`, remedy);
}

function checkKeys(name: string, { entries }: MapNode, plugin: PluginName | undefined, errorAt: ErrorAtLine): void {
  const unknown = [...entries].filter(([key]) => !keysOf(plugin).includes(key));
  // With "run" misspelt, all the plugin's keys are unknown too, through no fault of their own.
  const [key, entry] = unknown.find(([each]) => nearest(each, keysOf(plugin)) === 'run') ?? unknown[0] ?? [];
  if (entry)
    throw errorAt(entry.line, `the step "${name}" cannot have the key "${key}".`, remedyFor(key as string, plugin));
}

async function readSource(node: Node, table: string, { values, home, stepNames }: StepContext): Promise<StepSource> {
  const { line } = node;
  const text = values.word(node, 'from');
  if (stepNames.includes(text)) return { path: '', step: text, table, line };
  if (text === '-') throw values.errorAt(line, 'a step cannot read stdin.', 'Give a path.');
  atLine(values.errorAt, line, () => capabilitiesOf(text));
  const path = resolveUserPath(home, text);
  if (/^[\w-]+$/.test(text) && !(await stat(path))) {
    const remedy = suggest(text, stepNames, 'steps');
    throw values.errorAt(line, `there is no step, file or folder "${text}".`, remedy);
  }
  return { path, table, line };
}

async function readSources(from: Node, context: StepContext): Promise<StepSource[]> {
  const { errorAt } = context.values;
  const tables = from.kind === 'map' ? [...from.entries] : [['input', { line: from.line, value: from }] as const];
  const sources: StepSource[] = [];
  for (const [table, { line, value }] of tables) {
    const nodes = value.kind === 'list' ? value.items : [value];
    if (nodes.length === 0) throw errorAt(line, '"from" names nothing.', 'Give a path or a step.');
    if (sources.some((source) => source.table.toLowerCase() === table.toLowerCase()))
      throw errorAt(line, `two tables are named "${table}", since SQL ignores letter case.`, 'Rename one.');
    for (const node of nodes) sources.push(await readSource(node, table, context));
  }
  if (sources.length === 0) throw errorAt(from.line, '"from" names nothing.', 'Give a path or a step.');
  return sources;
}

function outputOf(node: Node, { values, home }: StepContext): string {
  const text = values.word(node, 'to');
  if (text === '-' || !atLine(values.errorAt, node.line, () => capabilitiesOf(text)).canWrite)
    throw values.errorAt(node.line, `a step cannot write to ${text === '-' ? 'stdout' : 'the web'}.`, 'Give a path.');
  return resolveUserPath(home, text);
}

/** Refuses keys that are each right, and wrong together. */
function checkTogether(
  { name, line, lines, sources, sql, output, flags }: Step,
  declared: Declarations,
  errorAt: ErrorAtLine,
) {
  const firstOf = (options: Declarations): string | undefined =>
    Object.keys(options)
      .map(keyOf)
      .find((key) => lines.has(key) && key !== 'compression');
  const missing = Object.keys(declared).find((option) => declared[option].required && flags[option] === undefined);
  if (missing)
    throw errorAt(line, `the step "${name}" has no "${keyOf(missing)}".`, `Give it: ${declared[missing].help}.`);

  const writing = firstOf(fileOutputOptions);
  if (writing && !lines.has('to'))
    throw errorAt(lines.get(writing) as number, `"${writing}" has no use without "to".`, 'Add "to", or leave it out.');
  atLine(errorAt, lines.get('to') ?? line, () =>
    resolveOutputSpec(parseOptions({ ...fileOutputOptions, minRows: rowOptions.minRows }, { ...flags, output })),
  );

  // An append knows its input by its files, and would take every result of a query for new rows.
  if (flags.append && sql !== undefined)
    throw errorAt(
      lines.get('append') as number,
      '"append" cannot tell which rows of "sql" the table already has.',
      'Leave it out, so that the table is replaced; or make only the new rows in one step, and append them in the next.',
    );

  const isJoin = new Set(sources.map(({ table }) => table)).size > 1;
  if (sql === undefined && sources.some(({ table }) => table !== 'input'))
    throw errorAt(
      lines.get('from') as number,
      '"from" is a map of names, and there is no "sql".',
      'Add "sql" to join them, or give a list to put one after another.',
    );
  const reading = firstOf(readOptions);
  if (reading && isJoin)
    throw errorAt(
      lines.get(reading) as number,
      `"${reading}" is for one input, and "from" has several.`,
      'Read that input in a step of its own.',
    );
}

export async function readStep(name: string, line: number, node: Node, context: StepContext): Promise<Step> {
  const { values, home, workFolder } = context;
  const { errorAt, variables } = values;
  if (node.kind !== 'map')
    throw errorAt(line, `the step "${name}" has no keys.`, 'Indent "from" and the others under it.');
  const usesBefore = variables.uses;
  const plugin = pluginOf(node, values);
  checkKeys(name, node, plugin, errorAt);
  const [from, sql, to] = ['from', 'sql', 'to'].map((key) => node.entries.get(key)?.value);
  if (!from) throw errorAt(line, `the step "${name}" has no "from".`, `Give it: ${OWN_KEYS.from}.`);

  const declared = flagsOf(plugin);
  const step: Step = {
    name,
    line,
    lines: new Map([...node.entries].map(([key, entry]) => [key, entry.line])),
    sources: await readSources(from, context),
    sql: sql && values.word(sql, 'sql'),
    plugin,
    output: to ? outputOf(to, context) : join(workFolder, 'tables', `${name}.parquet`),
    flags: await resolvePaths(values.flags(node, declared), declared, home, plugin),
    needs: [],
    hasVariables: variables.uses > usesBefore,
  };
  checkTogether(step, declared, errorAt);
  return step;
}
