/** Maps items with up to `ahead` of them under way at once, and gives the results in order. */
export async function* mapConcurrent<Item, Result>(
  items: Iterable<Item> | AsyncIterable<Item>,
  ahead: number,
  map: (item: Item) => Promise<Result>,
): AsyncGenerator<Result> {
  const started: Promise<Result>[] = [];
  try {
    for await (const item of items) {
      const result = map(item);
      // A failure is reported when its turn comes, not as an unhandled rejection.
      result.catch(() => {});
      if (started.push(result) >= ahead) yield await (started.shift() as Promise<Result>);
    }
    while (started.length > 0) yield await (started.shift() as Promise<Result>);
  } finally {
    await Promise.allSettled(started);
  }
}

/** Fetches the next item while the consumer works on this one. */
export async function* readAhead<Item>(items: AsyncGenerator<Item>): AsyncGenerator<Item> {
  let next = items.next();
  try {
    for (let step = await next; !step.done; step = await next) {
      next = items.next();
      next.catch(() => {});
      yield step.value;
    }
  } finally {
    await next.catch(() => {});
    await items.return(undefined);
  }
}

export async function collect<Item>(items: AsyncIterable<Item>): Promise<Item[]> {
  const all: Item[] = [];
  for await (const item of items) all.push(item);
  return all;
}

/** As `Promise.all` over a map, with at most `ahead` at once. The default suits reading small files. */
export const mapAll = <Item, Result>(
  items: Iterable<Item> | AsyncIterable<Item>,
  map: (item: Item) => Promise<Result>,
  ahead = 16,
): Promise<Result[]> => collect(mapConcurrent(items, ahead, map));
