import { type Field, Schema } from 'apache-arrow';
import { parseSchema, schemaText } from '../../table/arrow/portable.js';
import type { TableSchema } from '../../table/columns.js';
import type { Part } from './part.js';

/** A table's schema and parts in a form that can be sent to another thread. Parts go on sharing their schemas. */
export interface PortableTable {
  /** The table's comes first. `hints` has those of the columns that have one, together, so that dictionaries keep their ids. */
  schemas: Array<{ schema: TableSchema; hasHint: boolean[]; hints: string }>;
  parts: Array<Omit<Part, 'schema'> & { schema: number }>;
}

type Table = { schema: TableSchema; parts: Part[] };

export function packTable({ schema: own, parts }: Table): PortableTable {
  const all = [...new Set([own, ...parts.map((part) => part.schema)])];
  const numbers = new Map(all.map((schema, index) => [schema, index]));
  return {
    schemas: all.map(({ columns, ...rest }) => ({
      schema: { ...rest, columns: columns.map((column) => ({ ...column, hint: undefined })) },
      hasHint: columns.map(({ hint }) => hint !== undefined),
      hints: schemaText(new Schema(columns.flatMap(({ hint }) => hint ?? []))),
    })),
    parts: parts.map((part) => ({ ...part, schema: numbers.get(part.schema) as number })),
  };
}

export function unpackTable({ schemas, parts }: PortableTable): Table {
  const all = schemas.map(({ schema, hasHint, hints }) => {
    const fields: Field[] = [...(parseSchema(hints)?.fields ?? [])];
    const metadata = new Map([...schema.metadata].map(([key, value]) => [key, value && Buffer.from(value)]));
    return {
      ...schema,
      metadata,
      columns: schema.columns.map((column, index) => ({
        ...column,
        hint: hasHint[index] ? fields.shift() : undefined,
      })),
    };
  });
  return { schema: all[0], parts: parts.map((part) => ({ ...part, schema: all[part.schema] })) };
}
