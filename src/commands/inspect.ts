import { usageError } from '../common/errors.js';
import type { Parsed } from '../common/options.js';
import { type InputTable, openInputsLazily } from '../dataset/inputs.js';
import { parseStamp, viewOf } from '../dataset/manifest.js';
import type { Row } from '../engine/plugin.js';
import { TableReader } from '../formats/parquet/table-reader.js';
import { namesColumn } from '../formats/sql/column-names.js';
import { sqlName } from '../formats/sql/duckdb.js';
import type { TableView } from '../formats/terminal/render-rows.js';
import { inspectOptions } from '../options.js';
import { keepChosen } from '../stages/bucketize/keep-chosen.js';
import { selectRows } from '../stages/bucketize/select.js';
import { displayPath } from '../storage/paths.js';
import { withScratch } from '../storage/scratch.js';
import { type Column, describeColumn, findColumns, nameOf } from '../table/columns.js';
import { rowReader } from '../table/values.js';
import { inputsOf, parseCallOptions } from './call-options.js';
import { findErrorColumns } from './error-columns.js';
import type { Inspection } from './inspection.js';

const DEFAULT_ROWS = { first: 5, chosen: 20 };

function requireErrorColumns({ schema }: InputTable, { hiddenIfNull }: TableView): string[] {
  const found = findErrorColumns(schema, hiddenIfNull);
  if (found.length > 0) return found;
  throw usageError('--failed: the table has no column of errors.', 'Give the output of `run` or `enrich`.');
}

function conditionOf({ where }: Parsed<typeof inspectOptions>, errorColumns?: readonly string[]): string | undefined {
  const hasFailed = errorColumns?.map((name) => `${sqlName(name)} IS NOT NULL`).join(' OR ');
  return where && hasFailed ? `(${hasFailed}) AND (\n${where}\n)` : (where ?? hasFailed);
}

const namedIn = (where: string | undefined, columns: readonly Column[]): string[] =>
  where ? columns.map(nameOf).filter((name) => namesColumn(where, name)) : [];

/** With how its rows are best shown. */
export async function inspectWithView(given: {
  input: unknown;
  limit?: number;
}): Promise<Inspection & { view?: TableView }> {
  const { options, hooks } = parseCallOptions(inspectOptions, given, ['input']);
  const paths = inputsOf(given);
  if (paths.some((path) => displayPath(path).endsWith('.wasm')))
    return (await import('./inspect-module.js')).inspectModule(paths);
  const isChosen = options.where !== undefined || !!options.failed;
  const limit = options.limit ?? DEFAULT_ROWS[isChosen ? 'chosen' : 'first'];
  return withScratch(async (scratch) => {
    const reading = { ...options, head: isChosen ? undefined : limit };
    const { table, stored } = await openInputsLazily(paths, reading, { ...hooks, scratch });
    const { schema, parts, rows, formats, partitions } = table;
    const view = viewOf(parseStamp(parts[0]?.stampText, paths[0]) ?? {});
    const reader = new TableReader(
      schema,
      options.columns && findColumns(schema.columns, options.columns, '--columns'),
    );
    const where = conditionOf(options, options.failed ? requireErrorColumns(table, view) : undefined);
    const chosen = where ? await selectRows(table, { where }, { ...hooks, scratch: await scratch() }) : undefined;

    const head: Row[] = [];
    for await (const each of chosen ? keepChosen(reader.batches(parts), chosen) : reader.batches(parts, limit)) {
      const batch = 'batch' in each ? each.batch : each;
      const rowAt = rowReader(batch);
      for (let index = 0; index < batch.rows && head.length < limit; index++) head.push(rowAt(index));
      if (head.length === limit) break;
    }
    return {
      formats,
      ...stored,
      rows,
      ...(chosen && { matching: chosen.rows }),
      columns: reader.columns.map(describeColumn),
      partitions: [...new Set(partitions.map(({ column }) => nameOf(column)))],
      head,
      view: options.columns
        ? { isWhole: true }
        : { ...view, first: [...namedIn(options.where, schema.columns), ...(view.first ?? [])], isWhole: isChosen },
    };
  });
}

export async function inspect(given: { input: unknown }): Promise<Inspection> {
  const { view: _, ...inspection } = await inspectWithView(given);
  return inspection;
}
