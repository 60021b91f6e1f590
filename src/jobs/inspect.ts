import { openInputs } from '../dataset/inputs.js';
import { withScratch } from '../dataset/scratch.js';
import type { Row } from '../engine/plugin.js';
import { describeColumn, nameOf } from '../table/columns.js';
import { PartReader } from '../table/part-reader.js';
import { rowReader } from '../table/values.js';
import { inspectOptions } from './options.js';
import { inputsOf, readRequest } from './request.js';

export interface Inspection {
  /** `parquet`, `csv`, `json` or `arrow`; more than one when the files differ. */
  formats: string[];
  files: number;
  bytes: number;
  rows: number;
  columns: Array<{ name: string; type: string }>;
  /** The columns that folder names stand for. */
  partitions: string[];
  /** The first rows. */
  head: Row[];
}

export function inspect(given: { input: unknown }): Promise<Inspection> {
  const { options, hooks } = readRequest(inspectOptions, given, ['input']);
  return withScratch(async (scratch) => {
    const { schema, parts, rows, formats, partitions } = await openInputs(inputsOf(given), options, scratch, hooks);
    const head: Row[] = [];
    for await (const batch of new PartReader(schema).batches(parts, options.limit)) {
      const rowAt = rowReader(batch);
      for (let index = 0; index < batch.rows; index++) head.push(rowAt(index));
    }
    return {
      formats,
      files: parts.length,
      bytes: parts.reduce((sum, part) => sum + part.size, 0),
      rows,
      columns: schema.columns.map(describeColumn),
      partitions: [...new Set(partitions.map(({ column }) => nameOf(column)))],
      head,
    };
  });
}
