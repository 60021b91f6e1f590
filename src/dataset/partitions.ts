import { Field, Int32 } from 'apache-arrow';
import { getOrInsert } from '../common/collections.js';
import { metadataOf, schemaOf } from '../formats/parquet/arrow-schema.js';
import type { FileMeta } from '../formats/parquet/file-meta.js';
import { FooterBuilder, readFooter } from '../formats/parquet/footer.js';
import { type Column, describeColumn, type TableSchema } from '../table/columns.js';
import type { PhysicalValue } from '../table/physical-values.js';
import { Physical, type SchemaNode } from '../table/schema.js';
import { scalarNode } from '../table/schema-nodes.js';
import type { BucketEntry, Manifest } from './manifest.js';

/** A column that folder names stand for. */
export interface Partition {
  column: Column;
  /** Its place among all columns. Without one it goes last. */
  position?: number;
  /** It numbers the buckets, so the folder name says all. */
  isNumber?: boolean;
}

export const bucketNumbers = (name: string): Partition => ({
  column: { node: scalarNode(name, 'int32'), arrowField: new Field(name, new Int32(), true) },
  isNumber: true,
});

export function partitionEntry({ column, position, isNumber }: Partition): Manifest['partitions'][number] {
  if (isNumber) return describeColumn(column);
  const footer = new FooterBuilder([column.node]).finish(
    metadataOf({ columns: [column], metadata: new Map(), arrowMetadata: new Map() }),
  );
  return { ...describeColumn(column), position, parquet: Buffer.from(footer.subarray(0, -8)).toString('base64') };
}

export function partitionOf({ name, position, parquet }: Manifest['partitions'][number]): Partition {
  if (parquet === undefined) return bucketNumbers(name);
  return { column: schemaOf(readFooter(Buffer.from(parquet, 'base64'))).columns[0], position };
}

/** A stored value as text for the manifest: a number in decimal, and bytes in hex. */
export function storedText(value: PhysicalValue | null): string | null {
  if (typeof value === 'string' || value instanceof Uint8Array) return Buffer.from(value).toString('hex');
  return value === null ? null : Object.is(value, -0) ? '-0' : String(value);
}

function parseStored({ physical }: SchemaNode, text: string | null): PhysicalValue | null {
  if (text === null) return null;
  if (physical === Physical.boolean) return text === 'true';
  if (physical === Physical.int64) return BigInt(text);
  return physical === Physical.int32 || physical === Physical.float || physical === Physical.double
    ? Number(text)
    : Buffer.from(text, 'hex');
}

export function partitionValuesOf(
  partitions: readonly Partition[],
  { path, values }: Pick<BucketEntry, 'path' | 'values'>,
): Array<PhysicalValue | null> {
  return partitions.map(({ column }, index) =>
    values ? parseStored(column.node, values[index]) : Number(path.slice(path.lastIndexOf('=') + 1)),
  );
}

export function withPartitionColumns(stored: readonly Column[], partitions: readonly Partition[]): Column[] {
  const positionOf = ({ position }: Partition): number => position ?? Number.MAX_SAFE_INTEGER;
  const columns = [...stored];
  for (const partition of partitions.toSorted((a, b) => positionOf(a) - positionOf(b)))
    columns.splice(positionOf(partition), 0, partition.column);
  return columns;
}

/** Returns a function that adds the partition columns to a part, with that part's values. */
export function partitionColumnAdder(
  partitions: readonly Partition[],
): <P extends FileMeta>(part: P, values: ReadonlyArray<PhysicalValue | null>) => P {
  const schemas = new Map<TableSchema, TableSchema>();
  return (part, values) => {
    if (partitions.length === 0) return part;
    const schema = getOrInsert(schemas, part.schema, () => ({
      ...part.schema,
      columns: withPartitionColumns(part.schema.columns, partitions),
    }));
    return {
      ...part,
      schema,
      constants: new Map(partitions.map(({ column }, index) => [schema.columns.indexOf(column), values[index]])),
    };
  };
}
