import { usageError } from '../../common/errors.js';
import { ONLY_SHARD } from '../../common/option-types.js';
import type { Parsed } from '../../common/options.js';
import { readAppended } from '../../dataset/appended.js';
import { WORK_BUCKET_COLUMN, WORK_SUBFOLDERS } from '../../dataset/file-output.js';
import { type InputTable, type LazyInput, openInputsLazily, type Recall } from '../../dataset/inputs.js';
import { checkMinRows } from '../../dataset/min-rows.js';
import { openOutput } from '../../dataset/open-output.js';
import { needsIndexColumn, withIndexColumn } from '../../dataset/range-index.js';
import { filterHash } from '../../dataset/sources.js';
import type { TableOutput } from '../../dataset/table-output.js';
import { isSourceText, keepSourceText } from '../../formats/csv/source-text.js';
import { rangeIndexNames } from '../../formats/metadata/range-index.js';
import { decimalMarkOf, isParquet, resolveOutputSpec, STDOUT } from '../../formats/output-formats.js';
import type { TableWriter } from '../../formats/table-writer.js';
import { addedColumns } from '../../job/columns.js';
import type { CommandContext } from '../../job/context.js';
import type { Job, JobSpec } from '../../job/job.js';
import { defineJob, type JobDefinition } from '../../job/resolve.js';
import { bucketOptions, chunkOptions, rowOptions, type runOptions } from '../../options.js';
import { type BucketizeSettings, planBuckets, withNeededIndex } from '../../stages/bucketize/plan.js';
import { comparesBy } from '../../stages/bucketize/select.js';
import { addedByChunks, chunkModelOf, planChunks } from '../../stages/chunk/plan.js';
import { bucketsForTable } from '../../stages/enrich/groups.js';
import type { ShardRunner } from '../../stages/enrich/shard-runner.js';
import type { PassRunner } from '../../stages/passes/passes.js';
import { join } from '../../storage/paths.js';
import type { Scratch } from '../../storage/scratch.js';
import { findColumns, matchName, nameOf } from '../../table/columns.js';
import { flagsOfCall, inputsOf } from '../call-options.js';
import { adviseOnCsv } from './text-advice.js';

export interface ResolvedRun {
  definition: JobDefinition;
  /** Its columns and its id. Its rows may not have been fetched, which `openTable` does. */
  table: InputTable;
  openTable: LazyInput['whole'];
  /** The executors have been found not to see the input. */
  isInputUnshared?: boolean;
  /** At most this many are chosen. */
  rows: number;
  bucketing: BucketizeSettings;
  /** Neither the plugin nor the flags care where buckets end. */
  takesAnyBuckets: boolean;
  /** The column that a text output gets for a pandas index, which it has no footer for. */
  addedIndex?: string;
  enrichedFolder: string;
  /** The columns of the enriched buckets that the output leaves out. */
  drop: string[];
  output: TableOutput;
  runner: ShardRunner;
  /** A cluster's, while the output's lease is held. */
  passes?: PassRunner;
  scratch: Scratch;
}

interface RunRequest {
  plugin: JobSpec['plugin'];
  given: { input: unknown };
  options: Parsed<typeof runOptions>;
  runner: ShardRunner;
  /** Takes the rows that would go to stdout. */
  writer?: TableWriter;
}

/** Opens the input and the output, and makes every check that needs neither the rows nor the plugin's key or model. */
export async function resolveRun(
  { plugin, given, options, runner, writer }: RunRequest,
  { scratch, hooks }: CommandContext,
): Promise<ResolvedRun> {
  const context = { ...hooks, scratch };
  if (options.output === undefined && !options.dryRun)
    throw usageError('--output is missing.', 'Give -o the file to write. To try the job, give --limit 5 in its place.');
  const target = { ...resolveOutputSpec({ ...options, output: options.output ?? STDOUT }), writer };
  let opening: Promise<TableOutput> | undefined;
  function outputFor({ roots, files }: Pick<InputTable, 'roots' | 'files'>): Promise<TableOutput> {
    const listSources = async () => ({ files: await files(), filterHash: filterHash([options]) });
    opening ??= openOutput({ target, overwrite: options.overwrite, roots, listSources, context });
    return opening;
  }
  const recall: Recall = async (found) => (await (await outputFor(found)).readPrevious())?.stamp.listed;
  const appended = await readAppended(target, filterHash([options]));
  const advice = adviseOnCsv(target, target.format === 'table' || options.output === undefined, hooks);
  const reading = { ...context, ...advice.hooks };
  const input = await openInputsLazily(
    inputsOf(given),
    { ...options, head: 0, appended, defersCopies: !runner.isLocal, outputMark: decimalMarkOf(target) },
    reading,
    recall,
  );
  checkMinRows(input.table, options);
  const visible = keepSourceText(input.table, []);
  const indexed = withIndexColumn(visible).schema;
  const chunks = planChunks(indexed, options);
  const { columns } = chunks?.schema ?? indexed;
  const namesIn = (names: string[], flag: string): string[] =>
    findColumns(columns, names, flag).map((at) => nameOf(columns[at]));
  // A plugin gets a range index only by its name, so that its inputs do not depend on --limit or on other files.
  const rowColumns = options.columns
    ? [...new Set(namesIn([...options.columns, ...addedByChunks(chunks)], '--columns'))]
    : columns.filter((each) => !each.isRangeIndex).map(nameOf);
  // Only an output that is made of the buckets' own row groups decides their compression.
  const compression = isParquet(target.format) ? target.compression : undefined;
  const definition = await defineJob(
    {
      plugin,
      flags: flagsOfCall(given),
      shard: ONLY_SHARD,
      compression,
      rowColumns,
      keptColumns: [...rowColumns, ...rangeIndexNames(withNeededIndex(visible, options, []).schema)],
      partitionColumns: namesIn(options.partitionBy ?? [], '--partition-by'),
      isNumbered: !options.partitionBy,
      chunkColumn: chunks && nameOf(columns[chunks.made[0]]),
    },
    columns,
    hooks,
  );
  if (definition.spec.flags.batchApi && target.output === STDOUT && !options.dryRun)
    throw usageError(
      '--batch-api cannot write to stdout, since its batches are recorded beside the output.',
      'Give -o a file.',
    );
  const { keptColumns, partitionColumns, chunkColumn } = definition.spec;
  const { reads, drops, table: tableFunction } = definition.columns;
  if (chunkColumn !== undefined && !reads.includes(chunkColumn))
    hooks.onWarning?.(
      `The plugin does not read "${chunkColumn}", so it is given none of the pieces that --chunk makes.`,
    );

  advice.warnOfUsed((name) => reads.includes(name) || comparesBy(options, name));

  const added = addedColumns(definition.columns).map(({ name }) => name);
  const isReplaced = (name: string): boolean => added.some((each) => each.toLowerCase() === name.toLowerCase());
  const unchanged = keptColumns.filter((name) => !drops.includes(name) && !isReplaced(name));
  // The columns of a table function may be known only from its results.
  if (!tableFunction)
    for (const name of target.unescaped ?? []) matchName([...unchanged, ...added], name, '--unescaped');

  const table = withNeededIndex(keepSourceText(input.table, unchanged), options, reads);
  const bucketing: BucketizeSettings = {
    ...options,
    output: target.output,
    ...{ text: undefined, separator: '', maxChars: undefined },
    ...(tableFunction && bucketsForTable({ rows: table.rows, columns }, options, tableFunction.groupBy, hooks)),
    compression,
    columns: options.columns && [...keptColumns, ...reads.filter((name) => !keptColumns.includes(name))],
    bucketColumn: WORK_BUCKET_COLUMN,
  };
  // Only for its checks.
  planBuckets(keepSourceText(table, []).schema, bucketing);
  bucketing.columns?.push(...table.schema.columns.filter(isSourceText).map(nameOf));
  const output = await outputFor(table);
  const choosesRows = Object.keys({ ...rowOptions, ...chunkOptions, ...bucketOptions }).some(
    (key) => key !== 'minRows' && options[key as keyof typeof options] !== undefined,
  );
  return {
    definition,
    table,
    openTable: table === input.table ? input.whole : async () => table,
    rows: Math.min(table.rows, options.limit ?? Infinity, options.sample ?? Infinity),
    bucketing,
    addedIndex: needsIndexColumn(target.format, table.schema)
      ? rangeIndexNames(withIndexColumn(table).schema)[0]
      : undefined,
    takesAnyBuckets: runner.isLocal && !!definition.plugin.takesAnyBuckets && !choosesRows,
    enrichedFolder: join(output.workFolder, WORK_SUBFOLDERS.enriched),
    drop: options.partitionBy ? partitionColumns.filter((name) => !keptColumns.includes(name)) : [WORK_BUCKET_COLUMN],
    output,
    runner,
    scratch,
  };
}

/** The run with what `--chunk` needs of the loaded plugin. */
export const withChunkModel = (run: ResolvedRun, job: Job): ResolvedRun =>
  run.bucketing.chunk === undefined ? run : { ...run, bucketing: { ...run.bucketing, chunkModel: chunkModelOf(job) } };
