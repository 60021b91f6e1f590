export const sum = <T>(items: readonly T[], of: (item: T) => number): number =>
  items.reduce((all, item) => all + of(item), 0);

export const countRows = (items: ReadonlyArray<{ rows: number }>): number => sum(items, ({ rows }) => rows);

/** The value for a key, which `create` makes the first time. */
export function getOrInsert<K, V>(
  map: { has(key: K): boolean; get(key: K): V | undefined; set(key: K, value: V): unknown },
  key: K,
  create: () => NoInfer<V>,
): V {
  if (!map.has(key)) map.set(key, create());
  return map.get(key) as V;
}

/** A binary search: the first index below `length` for which `isBefore` is false. */
export function partitionPoint(length: number, isBefore: (index: number) => boolean): number {
  let [low, high] = [0, length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (isBefore(middle)) low = middle + 1;
    else high = middle;
  }
  return low;
}

type Counts = Readonly<Record<string, number>>;

/** Counts by name, added up. Undefined if all are. */
export function addCounts(...all: Array<Counts | undefined>): Record<string, number> | undefined {
  const totals = new Map<string, number>();
  for (const [name, count] of all.flatMap((counts) => Object.entries(counts ?? {})))
    totals.set(name, (totals.get(name) ?? 0) + count);
  return all.some(Boolean) ? Object.fromEntries(totals) : undefined;
}

/** As `addCounts`, for each of some columns. */
export function addValueCounts(
  ...all: Array<Readonly<Record<string, Counts>> | undefined>
): Record<string, Record<string, number>> | undefined {
  const totals = new Map<string, Record<string, number> | undefined>();
  for (const [column, counts] of all.flatMap((each) => Object.entries(each ?? {})))
    totals.set(column, addCounts(totals.get(column), counts));
  return totals.size > 0 ? (Object.fromEntries(totals) as Record<string, Record<string, number>>) : undefined;
}
