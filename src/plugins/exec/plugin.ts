import { cores } from '../../common/cores.js';
import { formatList } from '../../common/format.js';
import { JsonNestingError, parseJson, toJson } from '../../common/json.js';
import type { Parsed } from '../../common/options.js';
import { bytesAsText, clip, floatJson, shortestFloat32 } from '../../common/text.js';
import type { Value } from '../../common/value.js';
import { FatalError, InputError } from '../../engine/call-errors.js';
import type { CallContext, Row } from '../../engine/plugin.js';
import { type BuiltInPlugin, bucketLabel } from '../built-in-plugin.js';
import type { ColumnInfo, PlanContext, PluginPlan, TableInfo } from '../definition.js';
import { outputNames, ResultSchema } from '../fn/results/result-schema.js';
import { parseReturns } from '../fn/signature.js';
import { findCredentials } from '../secrets/credentials.js';
import { Secrets } from '../secrets/secrets.js';
import { type Dependency, findDependencies, findEdited, findUntracked, hashVariables } from './dependencies.js';
import type { execOptions } from './options.js';
import { runCommand } from './process.js';
import { commandReference, withoutFolder } from './reference.js';

const BATCH_SIZE = 1000;

/** As in JSONL output. */
function cellJson(value: Value, type: string): string {
  if (value === null) return 'null';
  if (type.startsWith('float'))
    return floatJson(type === 'float32' ? shortestFloat32(value as number) : (value as number));
  if (type.startsWith('decimal')) return value as string;
  return toJson(type === 'json' ? parseJson(value as string) : value);
}

function lineMaker(columns: readonly ColumnInfo[]): (row: Row) => string {
  const keys = columns.map(({ name }) => JSON.stringify(name));
  return (row) => `{${columns.map(({ name, type }, index) => `${keys[index]}:${cellJson(row[name], type)}`)}}`;
}

function checked(line: string, secrets: Secrets): string | Error {
  try {
    parseJson(line);
    return line;
  } catch (error) {
    if (error instanceof JsonNestingError)
      return new InputError(`The command's line cannot be read: ${error.message}.`);
    return new InputError(`The command printed a line that is not JSON: ${clip(secrets.redact(line), 100)}`);
  }
}

export async function plan(
  options: Parsed<typeof execOptions>,
  table: TableInfo,
  { as, timeoutMs, hooks }: PlanContext,
): Promise<PluginPlan> {
  const { command, args, returns } = options;
  const columns = [...new Set(args ?? table.rowColumns)].map((name) => table.find(name, '--args'));
  const reads = columns.map(({ name }) => name);
  const declared = returns === undefined ? undefined : parseReturns(returns, '--returns');
  const resultSchema = new ResultSchema({ declared, naming: outputNames('result', as), isJson: true });
  const lineOf = lineMaker(columns);

  const secrets = new Secrets(findCredentials());
  let watched = await findDependencies(command);
  const [variables, ownVariables] = await Promise.all([hashVariables(command, watched), hashVariables(command, [])]);
  const untracked = findUntracked(command);
  if (untracked.length > 0)
    hooks.onWarning?.(`A change in ${formatList(untracked)} would not be noticed. After one, run with --refresh.`);
  const identityOf = (files: readonly Dependency[], variables: string | undefined): object => ({
    // A pipeline that is moved, or unpacked on a cluster, is still the same job.
    command: withoutFolder(command),
    files: files.map(({ name, hash }) => `${name} ${hash}`),
    variables,
  });
  const omitted = watched.filter(({ isNamed }) => !isNamed).map(({ path }) => path);

  /** The command starts afresh for each batch, so after an edit its results would be those of another job. */
  async function checkUnedited(): Promise<void> {
    const edited = await findEdited(watched);
    const code = edited.find(({ isCode }) => isCode);
    if (code)
      throw new FatalError(`${code.path} was edited during the run.`, { remedy: 'Run the same command again.' });
    for (const { name } of edited.filter((each) => watched.includes(each)))
      hooks.onWarning?.(
        `${name} changed during the run. If the command reads it, run again with --refresh. If the command writes it, use >> for that, or every run starts over.`,
      );
    watched = watched.filter((each) => !edited.includes(each));
  }

  async function call(lines: string[], { signal, place }: CallContext): Promise<unknown[]> {
    await checkUnedited();
    const { results, log } = await runCommand(command, lines, { signal, timeoutMs, secrets }).finally(checkUnedited);
    for (const line of log)
      hooks.onNote?.(`[bucket ${bucketLabel(place?.bucket ?? '', table.isNumbered)}, chunk ${place?.chunk}] ${line}`);
    return results.map((line) => checked(line, secrets));
  }

  const plugin: BuiltInPlugin<string> = {
    name: 'exec',
    reads,
    adds: resultSchema.adds,
    identity: identityOf(watched, variables),
    legacy:
      omitted.length > 0 || variables !== ownVariables
        ? {
            identity: identityOf(
              watched.filter(({ isNamed }) => isNamed),
              ownVariables,
            ),
            omitted,
          }
        : undefined,
    secrets,
    settings: { returns },
    cache: false,
    batch: { size: BATCH_SIZE, withinBucket: true },
    local: { concurrency: cores() },
    handlesTimeout: true,
    // Large files are known by their times, and programs may be the machine's own.
    hasLocalIdentity: true,
    codec: { encode: (line) => Buffer.from(line as string), decode: (bytes) => parseJson(bytesAsText(bytes)) },
    inference: resultSchema.isInferred ? resultSchema : undefined,
    input: (row) => (args && reads.every((name) => row[name] === null) ? null : lineOf(row)),
    call,
    values: (answer) => resultSchema.known?.type.cellsOf(answer) as unknown[],
    preview: (lines) => secrets.redact(`${command}\n${lines.join('\n')}`),
  };
  return { reads, adds: plugin.adds, load: async () => plugin };
}

export const references = { command: commandReference };
