import { setImmediate } from 'node:timers/promises';

/**
 * Hands each item to whichever lane is free, such as this thread or a worker. A lane may still be starting. The first
 * failure ends the handing out, and is thrown once the items under way are done.
 */
export async function shareWork<Item>(
  items: readonly Item[],
  lanes: ReadonlyArray<Lane<Item> | Promise<Lane<Item>>>,
): Promise<void> {
  let next = 0;
  async function work(starting: Lane<Item> | Promise<Lane<Item>>): Promise<void> {
    try {
      const lane = await starting;
      while (next < items.length) {
        const index = next++;
        await lane(items[index], index);
        // For signals, timers and the other threads' messages.
        await setImmediate();
      }
    } catch (error) {
      next = items.length;
      throw error;
    }
  }
  for (const end of await Promise.allSettled(lanes.map(work))) if (end.status === 'rejected') throw end.reason;
}

export type Lane<Item> = (item: Item, index: number) => Promise<void>;

/** Two lanes for one worker. The second item waits on that thread, which then need not wait for this one. */
export const lanesOf = <Item>(worker: Promise<Lane<Item>>): Array<Promise<Lane<Item>>> => [worker, worker];
