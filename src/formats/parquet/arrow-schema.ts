import { Schema } from 'apache-arrow';
import { getOrInsert } from '../../common/collections.js';
import { tryOr } from '../../common/errors.js';
import { bytesAsText } from '../../common/text.js';
import { addsTypeInfo } from '../../table/arrow/fields.js';
import { parseSchema, schemaText } from '../../table/arrow/serialize.js';
import { fieldOf } from '../../table/arrow/view.js';
import type { TableSchema } from '../../table/columns.js';
import { withReadableLabels } from '../metadata/pandas-document.js';
import type { Footer } from './footer.js';

// Arrow's writers store their own schema in the footer, and its readers take time zones, dictionary columns,
// durations and extension types from it. It must list exactly the file's columns, or they ignore or refuse it.
const ARROW_SCHEMA = 'ARROW:schema';

/** Other copies of the schema. Spark, for one, believes its own, and would not see a column that was added. */
const STALE_SCHEMA_KEYS =
  /^(org\.apache\.spark\.sql\.parquet\.row\.metadata|(parquet\.)?avro\.schema|iceberg\.schema|writer\.model\.name|parquet\.proto\..*|thrift\.(class|descriptor)|pig\.schema|content_defined_chunking)$/;

/** The type of each interval column, which only Spark's copy of the schema has. */
function readSparkIntervals({ metadata }: Footer): Map<string, string> {
  const text = bytesAsText(metadata.get('org.apache.spark.sql.parquet.row.metadata') ?? new Uint8Array());
  const fields: Array<{ name: string; type: unknown }> = text.includes('"interval ') ? JSON.parse(text).fields : [];
  return new Map(fields.flatMap(({ name, type }) => (/^interval /.test(String(type)) ? [[name, String(type)]] : [])));
}

export function schemaOf(footer: Footer): TableSchema {
  const stored = footer.metadata.get(ARROW_SCHEMA);
  // The Arrow fields are optional: without them every value and Parquet type is still kept.
  const parsed = stored && tryOr(() => parseSchema(bytesAsText(stored)));
  const arrowSchema = parsed?.fields.length === footer.columns.length ? parsed : undefined;
  const intervals = tryOr(() => readSparkIntervals(footer));
  return {
    columns: footer.columns.map((node, index) => ({
      node,
      arrowField: arrowSchema?.fields[index],
      ...(intervals?.has(node.name) && { sparkInterval: intervals.get(node.name) }),
    })),
    metadata: new Map([...footer.metadata].filter(([key]) => key !== ARROW_SCHEMA && !STALE_SCHEMA_KEYS.test(key))),
    arrowMetadata: arrowSchema && new Map([...arrowSchema.metadata].filter(([key]) => !STALE_SCHEMA_KEYS.test(key))),
  };
}

export const arrowMetadataOf = ({ metadata, arrowMetadata }: TableSchema): Map<string, string> =>
  arrowMetadata ?? new Map([...metadata].map(([key, value]) => [key, value ? bytesAsText(value) : '']));

type Pairs = Map<string, Uint8Array | string | undefined>;

const encoded = new WeakMap<TableSchema, Pairs>();

function encode(schema: TableSchema): Pairs {
  const { columns, arrowMetadata } = schema;
  const pairs: Pairs = new Map(schema.metadata);
  // A column without an Arrow field must not cost the others their meaning.
  if (
    (arrowMetadata && columns.every(({ arrowField }) => arrowField)) ||
    columns.some(({ arrowField }) => arrowField && addsTypeInfo(arrowField))
  ) {
    const fields = columns.map((column) => column.arrowField ?? fieldOf(column));
    pairs.set(ARROW_SCHEMA, schemaText(new Schema(fields, arrowMetadataOf(schema))));
  }
  return pairs;
}

/** The key-value pairs for a file with this schema. */
export function metadataOf(schema: TableSchema): Pairs {
  return new Map(getOrInsert(encoded, schema, () => encode(withReadableLabels(schema))));
}
