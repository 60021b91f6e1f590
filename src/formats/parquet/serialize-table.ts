import { type Field, Schema } from 'apache-arrow';
import { parseSchema, schemaText } from '../../table/arrow/serialize.js';
import type { TableSchema } from '../../table/columns.js';
import type { FileMeta } from './file-meta.js';

/** A table's schema and parts in a form that can be sent to another thread. Parts go on sharing their schemas. */
export interface SerializedTable {
  /** The table's comes first. `Arrow fields` has those of the columns that have one, together, so that dictionaries keep their ids. */
  schemas: Array<{ schema: TableSchema; hasField: boolean[]; arrowSchema: string }>;
  parts: Array<Omit<FileMeta, 'schema'> & { schema: number }>;
}

type Table = { schema: TableSchema; parts: FileMeta[] };

export function serializeTable({ schema: own, parts }: Table): SerializedTable {
  const all = [...new Set([own, ...parts.map((part) => part.schema)])];
  const numbers = new Map(all.map((schema, index) => [schema, index]));
  return {
    schemas: all.map(({ columns, ...rest }) => ({
      schema: { ...rest, columns: columns.map((column) => ({ ...column, arrowField: undefined })) },
      hasField: columns.map(({ arrowField }) => arrowField !== undefined),
      arrowSchema: schemaText(new Schema(columns.flatMap(({ arrowField }) => arrowField ?? []))),
    })),
    parts: parts.map((part) => ({ ...part, schema: numbers.get(part.schema) as number })),
  };
}

export function deserializeTable({ schemas, parts }: SerializedTable): Table {
  const all = schemas.map(({ schema, hasField, arrowSchema }) => {
    const fields: Field[] = [...(parseSchema(arrowSchema)?.fields ?? [])];
    const metadata = new Map([...schema.metadata].map(([key, value]) => [key, value && Buffer.from(value)]));
    return {
      ...schema,
      metadata,
      columns: schema.columns.map((column, index) => ({
        ...column,
        arrowField: hasField[index] ? fields.shift() : undefined,
      })),
    };
  });
  return { schema: all[0], parts: parts.map((part) => ({ ...part, schema: all[part.schema] })) };
}
