import { openInputsLazily } from '../dataset/inputs.js';
import type { Row } from '../engine/plugin.js';
import { TableReader } from '../formats/parquet/table-reader.js';
import { inspectOptions } from '../options.js';
import { displayPath } from '../storage/paths.js';
import { withScratch } from '../storage/scratch.js';
import { describeColumn, findColumns, nameOf } from '../table/columns.js';
import { rowReader } from '../table/values.js';
import { inputsOf, parseCallOptions } from './call-options.js';
import type { Inspection } from './inspection.js';

export async function inspect(given: { input: unknown }): Promise<Inspection> {
  const { options, hooks } = parseCallOptions(inspectOptions, given, ['input']);
  const paths = inputsOf(given);
  if (paths.some((path) => displayPath(path).endsWith('.wasm')))
    return (await import('./inspect-module.js')).inspectModule(paths);
  return withScratch(async (scratch) => {
    const { table, stored } = await openInputsLazily(paths, { ...options, head: options.limit }, { ...hooks, scratch });
    const { schema, parts, rows, formats, partitions } = table;
    const reader = new TableReader(
      schema,
      options.columns && findColumns(schema.columns, options.columns, '--columns'),
    );
    const head: Row[] = [];
    for await (const batch of reader.batches(parts, options.limit)) {
      const rowAt = rowReader(batch);
      for (let index = 0; index < batch.rows; index++) head.push(rowAt(index));
    }
    return {
      formats,
      ...stored,
      rows,
      columns: reader.columns.map(describeColumn),
      partitions: [...new Set(partitions.map(({ column }) => nameOf(column)))],
      head,
    };
  });
}
