import { outlineInputs } from '../dataset/inputs.js';
import { withScratch } from '../dataset/scratch.js';
import type { Row } from '../engine/plugin.js';
import { shown } from '../storage/paths.js';
import { describeColumn, findColumns, nameOf } from '../table/columns.js';
import { PartReader } from '../table/part-reader.js';
import { rowReader } from '../table/values.js';
import { inspectOptions } from './options.js';
import { inputsOf, readRequest } from './request.js';

interface Column {
  name: string;
  type: string;
}

/** A function in a compiled module. */
export interface ModuleFunction {
  name: string;
  mode: 'row' | 'table';
  args: Array<Column & { takesNull: boolean }>;
  params: Array<Column & { default?: unknown }>;
  returns: string;
  /** What a row function adds unless `as` says otherwise, or the whole output of a table function. */
  columns: Column[];
  cache: boolean;
}

export interface Inspection {
  /** `parquet`, `csv`, `json`, `arrow`, `delta` or `wasm`; more than one when the files differ. */
  formats: string[];
  files: number;
  bytes: number;
  rows: number;
  columns: Column[];
  /** The columns that folder names stand for. */
  partitions: string[];
  /** The first rows. */
  head: Row[];
  /** Only of a .wasm module, which has no rows or columns. */
  abi?: number;
  functions?: ModuleFunction[];
}

export async function inspect(given: { input: unknown }): Promise<Inspection> {
  const { options, hooks } = readRequest(inspectOptions, given, ['input']);
  const paths = inputsOf(given);
  if (paths.some((path) => shown(path).endsWith('.wasm')))
    return (await import('./inspect-module.js')).inspectModule(paths);
  return withScratch(async (scratch) => {
    const { table, stored } = await outlineInputs(paths, { ...options, head: options.limit }, scratch, hooks);
    const { schema, parts, rows, formats, partitions } = table;
    const reader = new PartReader(schema, options.columns && findColumns(schema.columns, options.columns, '--columns'));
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
