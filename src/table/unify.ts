import { failure } from '../common/errors.js';
import { type Column, nameOf, type TableSchema, typeOf } from './columns.js';
import { durationsIn, withCategories, withPlainLists, withWideIndexes } from './hints.js';
import { withoutBounds } from './metadata.js';
import { Repetition } from './parquet/schema.js';
import { isStoredAlike, nullable, widen } from './parquet/widen.js';
import type { Part } from './part.js';
import { counterpart, PartReader } from './part-reader.js';
import { columnReader } from './values.js';

/** One way in which some parts have a column. */
interface Variant {
  column: Column;
  position: number;
  parts: Part[];
}

/** The first of the parts that has a value in the column. */
async function firstWithValue({ parts, position }: Variant): Promise<Part | undefined> {
  for (const part of parts) {
    for await (const batch of new PartReader(part.schema, [position]).batches([part])) {
      const valueAt = columnReader(batch, 0);
      for (let index = 0; index < batch.rows; index++) if (valueAt(index) !== null) return part;
    }
  }
  return undefined;
}

/** The widest type of the variants, or the first two that conflict. */
function widest(variants: readonly Variant[]): Column['node'] | [Variant, Variant] {
  let { node } = variants[0].column;
  for (const variant of variants.slice(1)) {
    if (durationsIn(variant.column) !== durationsIn(variants[0].column)) return [variants[0], variant];
    const wider = widen(node, variant.column.node);
    if (!wider)
      return [variants.find((other) => !widen(other.column.node, variant.column.node)) ?? variants[0], variant];
    node = wider;
  }
  return node;
}

async function unifyColumn(all: readonly Variant[], isEverywhere: boolean): Promise<Column> {
  let variants = all;
  let found = widest(variants);
  if (Array.isArray(found)) {
    // A writer that saw only nulls had to guess the type, so such a part has no say.
    const filled: Variant[] = [];
    for (const variant of all) {
      const part = await firstWithValue(variant);
      if (part) filled.push({ ...variant, parts: [part] });
    }
    variants = filled.length > 0 ? filled : all.slice(0, 1);
    found = widest(variants);
  }
  if (Array.isArray(found)) {
    const [a, b] = found.map(({ column, parts }) => `${durationsIn(column) || typeOf(column)} in ${parts[0].name}`);
    throw failure(
      `Column "${nameOf(all[0].column)}" is ${a} but ${b}.`,
      'Write the files with one type for it, or read them apart. The type in a CSV or JSON file can be set with --type.',
    );
  }
  const node = isEverywhere && variants === all ? found : nullable(found);
  const hint = variants.find(({ column }) => column.hint && isStoredAlike(column.node, node))?.column.hint;
  const isUniform = isEverywhere && all.every(({ column }) => String(column.hint?.type) === String(hint?.type));
  const shared = hint && !isUniform ? withPlainLists(hint) : hint;
  return { node, hint: shared?.clone({ nullable: node.repetition === Repetition.optional }) };
}

/** One schema for all parts. Columns are matched by name, and stand in the order in which they are first seen. */
export async function unify(parts: readonly Part[]): Promise<TableSchema> {
  const schema = await matchColumns(parts);
  const widened = (column: Column): Column => ({ ...column, hint: column.hint && withWideIndexes(column.hint) });
  const isOneSource = parts.length === 1 || parts.every((part) => part.stampText && part.schema === schema);
  return withCategories(isOneSource ? schema : { ...schema, columns: schema.columns.map(widened) }, parts);
}

async function matchColumns(parts: readonly Part[]): Promise<TableSchema> {
  const bySchema = new Map<TableSchema, Part[]>();
  // An empty part has a say only when all are empty.
  for (const part of parts.some(({ rows }) => rows > 0) ? parts.filter(({ rows }) => rows > 0) : parts) {
    if (!bySchema.get(part.schema)?.push(part)) bySchema.set(part.schema, [part]);
  }
  const [first] = bySchema.keys();
  if (bySchema.size === 1) return first;

  const seen: Column[] = [];
  const variants: Variant[][] = [];
  for (const [{ columns }, alike] of bySchema) {
    for (const [position, column] of columns.entries()) {
      const variant = { column, position, parts: alike };
      const isInPlace =
        seen[position] && nameOf(seen[position]) === nameOf(column) && variants[position].at(-1)?.parts !== alike;
      const at = isInPlace ? position : counterpart(columns, position, seen);
      if (at >= 0) variants[at].push(variant);
      else variants[seen.push(column) - 1] = [variant];
    }
  }
  const columns: Column[] = [];
  for (const each of variants) columns.push(await unifyColumn(each, each.length === bySchema.size));
  return withoutBounds({ ...first, columns });
}
