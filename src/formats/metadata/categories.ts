import { DataType } from 'apache-arrow';
import { mapAll, mapConcurrent } from '../../common/concurrent.js';
import { formatList } from '../../common/format.js';
import { type Column, nameOf, type TableSchema } from '../../table/columns.js';
import { Physical, Repetition } from '../../table/schema.js';
import { type FileMeta, withFile } from '../parquet/file-meta.js';
import { ParquetReader } from '../parquet/reader.js';
import { ConflictError, type Variant } from './variants.js';

/** Every chunk repeats the categories, which for many is worth it only when their order has a meaning. */
const MAX_CATEGORY_BYTES = { ordered: 2 ** 22, unordered: 2 ** 14 };
const FILES_AT_ONCE = 16;

/** Categories in order, with a character for each byte, and where they were found. */
export interface CategoryOrder extends Pick<Variant, 'parts'> {
  categories: readonly string[];
}

const isCategorical = ({ node, arrowField }: Column): boolean =>
  DataType.isDictionary(arrowField?.type) &&
  node.physical === Physical.bytes &&
  node.repetition !== Repetition.repeated;

export const isOrdered = (column: Column): boolean => isCategorical(column) && column.arrowField?.type.isOrdered;

function readCategories(part: FileMeta, column: Column): Promise<string[] | undefined> {
  return withFile(part, async (file) => {
    const position = file.footer.columns.findIndex(
      (node) => node.name === nameOf(column) && node.physical === Physical.bytes,
    );
    const maxBytes = MAX_CATEGORY_BYTES[isOrdered(column) ? 'ordered' : 'unordered'];
    return position < 0 ? undefined : new ParquetReader(file, [position]).categories(maxBytes);
  });
}

/** The schema, with the categories that its dictionary columns have in the first part, unless they are known. */
export async function withCategories(schema: TableSchema, parts: readonly FileMeta[]): Promise<TableSchema> {
  const part = parts.find(({ rows }) => rows > 0);
  if (!part || !schema.columns.some(isCategorical)) return schema;
  const complete = async (column: Column): Promise<Column> =>
    isCategorical(column) && !column.categories
      ? { ...column, categories: await readCategories(part, column) }
      : column;
  return { ...schema, columns: await mapAll(schema.columns, complete) };
}

/** The one order that agrees with all, or undefined if they contradict each other or leave it open. */
function commonOrder(orders: readonly CategoryOrder[]): string[] | undefined {
  const successors = new Map(orders.flatMap(({ categories }) => categories.map((each) => [each, new Set<string>()])));
  const waiting = new Map<string, number>();
  for (const { categories } of orders) {
    for (const [index, category] of categories.slice(1).entries()) {
      const next = successors.get(categories[index]) as Set<string>;
      if (!next.has(category)) waiting.set(category, (waiting.get(category) ?? 0) + 1);
      next.add(category);
    }
  }
  const merged: string[] = [];
  let ready = [...successors.keys()].filter((category) => !waiting.has(category));
  while (ready.length === 1) {
    merged.push(ready[0]);
    const next = [...(successors.get(ready[0]) as Set<string>)];
    for (const category of next) waiting.set(category, (waiting.get(category) as number) - 1);
    ready = next.filter((category) => waiting.get(category) === 0);
  }
  return merged.length === successors.size ? merged : undefined;
}

/** Throws unless the orders fix the place of every category. */
export function mergeOrders(orders: readonly CategoryOrder[]): string[] {
  const merged = commonOrder(orders);
  if (merged) return merged;
  const other = orders.find((order) => !commonOrder([orders[0], order])) ?? orders[orders.length - 1];
  const side = (order: CategoryOrder): [string, CategoryOrder] => [
    `[${formatList(
      order.categories.map((each) => JSON.stringify(Buffer.from(each, 'latin1').toString())),
      10,
    )}]`,
    order,
  ];
  throw new ConflictError('has the ordered categories', side(orders[0]), side(other));
}

export async function mergeCategories(variants: readonly Variant[]): Promise<string[]> {
  const places = variants.flatMap(({ column, parts }) => parts.map((part) => ({ column, part })));
  const read = async ({ column, part }: (typeof places)[number]): Promise<CategoryOrder> => ({
    parts: [part],
    categories: (await readCategories(part, column)) ?? [],
  });
  const orders = new Map<string, CategoryOrder>();
  for await (const order of mapConcurrent(places, FILES_AT_ONCE, read)) {
    const key = JSON.stringify(order.categories);
    if (!orders.has(key)) orders.set(key, order);
  }
  return mergeOrders([...orders.values()]);
}
