import { DataType, Dictionary, type Field, Int32, List } from 'apache-arrow';
import { type Column, nameOf, type TableSchema } from './columns.js';
import { ParquetReader } from './parquet/reader.js';
import { Physical, Repetition } from './parquet/schema.js';
import { type Part, withFile } from './part.js';

/** Every chunk repeats the categories, which for many is worth it only when their order has a meaning. */
const MOST_CATEGORY_BYTES = { ordered: 2 ** 22, unordered: 2 ** 14 };

/** The field with `change` applied to its type and to each type inside it. */
export function mapTypes(field: Field, change: (type: DataType) => DataType): Field {
  const type = change(field.type);
  const children = type.children?.map((child) => mapTypes(child, change));
  return field.clone({ type: children ? Object.assign(Object.create(type), { children }) : type });
}

/** Each file may have its own categories, and together they can be more than a small index counts. */
export const withWideIndexes = (field: Field): Field =>
  mapTypes(field, (type) =>
    DataType.isDictionary(type) ? new Dictionary(type.dictionary, new Int32(), type.id, type.isOrdered) : type,
  );

export const withPlainLists = (field: Field): Field =>
  mapTypes(field, (type) => (DataType.isFixedSizeList(type) ? new List(type.valueField) : type));

/** Parquet stores a duration as a plain integer, so its unit is only in the hint. */
export const durationsIn = ({ hint }: Column): string =>
  (String(hint?.type).match(/Duration<\w+>/g) ?? []).join(' ').toLowerCase();

/** The schema, with the categories that its dictionary columns have in the first part. */
export async function withCategories(schema: TableSchema, parts: readonly Part[]): Promise<TableSchema> {
  const part = parts.find(({ rows }) => rows > 0);
  const isCategorical = ({ node, hint }: Column): boolean =>
    DataType.isDictionary(hint?.type) && node.physical === Physical.bytes && node.repetition !== Repetition.repeated;
  if (!part || !schema.columns.some(isCategorical)) return schema;

  const columns = await withFile(part, (file) =>
    Promise.all(
      schema.columns.map(async (column): Promise<Column> => {
        const position = file.footer.columns.findIndex(
          (node) => node.name === nameOf(column) && node.physical === Physical.bytes,
        );
        if (position < 0 || !isCategorical(column)) return column;
        const mostBytes = MOST_CATEGORY_BYTES[column.hint?.type.isOrdered ? 'ordered' : 'unordered'];
        return { ...column, categories: await new ParquetReader(file, [position]).categories(mostBytes) };
      }),
    ),
  );
  return { ...schema, columns };
}
