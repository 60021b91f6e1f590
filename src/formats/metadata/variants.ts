import type { Value } from '../../common/value.js';
import type { Column, TableSchema } from '../../table/columns.js';
import { columnReader } from '../../table/values.js';
import type { FileMeta } from '../parquet/file-meta.js';
import { TableReader } from '../parquet/table-reader.js';

/** One way in which some parts have a column. */
export interface Variant {
  column: Column;
  schema: TableSchema;
  position: number;
  parts: FileMeta[];
}

export interface MergedColumn {
  column: Column;
  variants: readonly Variant[];
}

/** Its message ends the sentence 'Column "name" …'. */
export class ConflictError extends Error {
  constructor(verb: string, ...sides: Array<[what: string, where: Pick<Variant, 'parts'>]>) {
    super(`${verb} ${sides.map(([what, { parts }]) => `${what} in ${parts[0].name}`).join(' but ')}`);
  }
}

/** Throws unless `describe` says the same of all variants. */
export function requireSame(variants: readonly Variant[], verb: string, describe: (variant: Variant) => string): void {
  const first = describe(variants[0]);
  const other = variants.find((variant) => describe(variant) !== first);
  if (other) throw new ConflictError(verb, [first, variants[0]], [describe(other), other]);
}

/** The first value of the column that passes a test, and its part. */
export async function findValue(
  { parts, position }: Variant,
  test: (value: Value) => boolean,
): Promise<{ parts: [FileMeta]; value: Value } | undefined> {
  for (const part of parts) {
    for await (const batch of new TableReader(part.schema, [position]).batches([part])) {
      const valueAt = columnReader(batch, 0);
      for (let index = 0; index < batch.rows; index++)
        if (test(valueAt(index))) return { parts: [part], value: valueAt(index) };
    }
  }
  return undefined;
}

/** Whether a value, or one inside it, passes a test. Nulls do not. */
export function hasScalar(value: Value, test: (scalar: Value) => boolean = () => true): boolean {
  if (value === null) return false;
  if (typeof value !== 'object' || value instanceof Uint8Array) return test(value);
  return (value instanceof Map ? [...value].flat() : Object.values(value)).some((each) => hasScalar(each, test));
}
