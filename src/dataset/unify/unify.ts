import { hashValue } from '../../common/hash.js';
import { isOrdered, mergeCategories, withCategories } from '../../formats/metadata/categories.js';
import { withoutBounds } from '../../formats/metadata/geo.js';
import { mergeMetadata } from '../../formats/metadata/metadata.js';
import { enumValuesOf } from '../../formats/metadata/polars.js';
import { withoutScatteredIndex, withSharedIndex } from '../../formats/metadata/range-index.js';
import { intervalUnitOf } from '../../formats/metadata/spark.js';
import type { Variant } from '../../formats/metadata/variants.js';
import type { FileMeta } from '../../formats/parquet/file-meta.js';
import { matchColumn } from '../../formats/parquet/table-reader.js';
import { addsTypeInfo, fieldsIn, withWideIndexes } from '../../table/arrow/fields.js';
import { type Column, nameOf, type TableSchema } from '../../table/columns.js';
import { conflicting, type UnifiedColumn, unifyColumn } from './columns.js';

type Warn = ((message: string) => void) | undefined;

/** Columns are matched by name, and stand in the order in which they are first seen. */
function matchColumns(bySchema: ReadonlyMap<TableSchema, FileMeta[]>): Variant[][] {
  const seen: Column[] = [];
  const variants: Variant[][] = [];
  for (const [schema, parts] of bySchema) {
    for (const [position, column] of schema.columns.entries()) {
      const variant = { column, schema, position, parts };
      const isInPlace =
        seen[position] && nameOf(seen[position]) === nameOf(column) && variants[position].at(-1)?.parts !== parts;
      const at = isInPlace ? position : matchColumn(schema.columns, position, seen);
      if (at >= 0) variants[at].push(variant);
      else variants[seen.push(column) - 1] = [variant];
    }
  }
  return variants;
}

/** Files with one footer can still differ in their categories, which are in their pages. */
async function withOrder({ column, variants }: UnifiedColumn): Promise<Column> {
  if (column.conflict || !column.arrowField || !isOrdered(column) || enumValuesOf(column.arrowField)) return column;
  try {
    const categories = await mergeCategories(variants.filter((variant) => isOrdered(variant.column)));
    return categories.length > 0 ? { ...column, categories } : column;
  } catch (error) {
    return conflicting(column, error);
  }
}

/** A hash of all that a schema says about its values, beyond their Parquet types. */
function hashMetadata({ columns, metadata, arrowMetadata }: TableSchema): string {
  const described = columns.map(({ arrowField, categories }) => [
    arrowField &&
      [...fieldsIn(arrowField).values()].map(({ type, metadata }) => [String(type), type.isOrdered, [...metadata]]),
    categories,
  ]);
  return hashValue([described, [...metadata], [...(arrowMetadata ?? [])]]);
}

async function mergeSchemas(parts: readonly FileMeta[], onWarning: Warn): Promise<TableSchema> {
  const bySchema = new Map<TableSchema, FileMeta[]>();
  // An empty part has a say only when all are empty.
  const filled = parts.filter(({ rows }) => rows > 0);
  for (const part of filled.length > 0 ? filled : parts) {
    if (!bySchema.get(part.schema)?.push(part)) bySchema.set(part.schema, [part]);
  }
  const [[schema, alike]] = bySchema;
  const isOneSource = parts.length === 1 || parts.every((part) => part.stampText && part.schema === schema);
  if (isOneSource && !(parts.length > 1 && schema.columns.some(isOrdered))) return withCategories(schema, parts);

  const unified: UnifiedColumn[] = [];
  for (const variants of matchColumns(bySchema)) {
    const [{ column }] = variants;
    const context = { isEverywhere: variants.length === bySchema.size, first: { schema, parts: alike }, onWarning };
    unified.push(bySchema.size === 1 ? { column, unmerged: column, variants } : await unifyColumn(variants, context));
  }
  const base = bySchema.size === 1 ? schema : withoutBounds(schema);
  const finish = (from: TableSchema, columns: Column[]): Promise<TableSchema> => {
    const widened = (column: Column): Column => ({
      ...column,
      arrowField: column.arrowField && withWideIndexes(column.arrowField),
    });
    return withCategories({ ...from, columns: isOneSource ? columns : columns.map(widened) }, parts);
  };
  const columns: Column[] = [];
  for (const each of unified) {
    const isRangeIndex = each.variants.length > 0 && each.variants.every(({ column }) => column.isRangeIndex);
    const column = filled.length > 0 ? await withOrder(each) : each.column;
    columns.push({ ...column, isRangeIndex });
  }
  const readable = unified.filter(({ variants }) => variants.length > 0);
  const merged = await finish(
    bySchema.size === 1 ? base : mergeMetadata(base, readable, [...bySchema.keys()], onWarning),
    columns,
  );
  const asFound = unified.map((each) => each.unmerged);
  const unmerged = await finish(base, asFound);
  const hasAllFields = unmerged.arrowMetadata && unmerged.columns.every(({ arrowField }) => arrowField);
  const isAsFirst =
    hashMetadata(merged) === hashMetadata(unmerged) &&
    (hasAllFields || !columns.some(({ arrowField }) => arrowField && addsTypeInfo(arrowField)));
  return isAsFirst ? merged : { ...merged, mergeId: hashMetadata(merged) };
}

/** One schema for all parts, and the parts to read it from. docs/schemas.md has the rules. */
export async function unify(given: FileMeta[], onWarning?: Warn): Promise<{ schema: TableSchema; parts: FileMeta[] }> {
  const parts = withSharedIndex(withoutScatteredIndex(given, onWarning));
  const schema = await mergeSchemas(parts, onWarning);
  for (const column of parts[0].schema.columns.filter(intervalUnitOf))
    onWarning?.(
      `"${nameOf(column)}" is a Spark ${column.sparkInterval}. It becomes a number of ${intervalUnitOf(column)}.`,
    );
  const hasNewIndex = parts.some((part, index) => part !== given[index]);
  return { schema: hasNewIndex ? { ...schema, mergeId: hashMetadata(schema) } : schema, parts };
}
