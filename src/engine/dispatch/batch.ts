import type { BatchLimits } from '../settings.js';

/** An input on its way to the service. */
export interface Item {
  input: unknown;
  /** The plugin's estimate. */
  tokens: number;
  place?: { bucket: string; chunk: number; row: number };
  failedBefore: boolean;
}

/** The inputs of one call, and what has come of them so far. */
export class Batch<T extends Item = Item> implements BatchLimits {
  readonly items: T[];
  readonly tokens: number;
  /** The batch that it is half of, if that was split because it failed. */
  readonly parent?: Batch<T>;
  /** Its halves that were answered whole. */
  answeredHalves = 0;
  /** Calls that failed or were throttled, and those of them that used up a retry. */
  failedCalls = 0;
  retriesUsed = 0;
  /** When its first call failed, and its last. */
  firstFailedAt = Infinity;
  lastFailedAt = Infinity;
  /** Its last call failed with an error, which a 429 is not. */
  isRetry = false;
  /** The times that it was throttled though others got through since the time before, or though it had waited as told. */
  throttledWhileOthersWorked = 0;
  throttledAfterWaiting = 0;

  constructor(items: T[], parent?: Batch<T>) {
    let tokens = 0;
    for (let index = 0; index < items.length; index++) tokens += items[index].tokens;
    this.items = items;
    this.tokens = tokens;
    this.parent = parent;
  }

  get inputs(): number {
    return this.items.length;
  }

  /** All its inputs failed in an earlier run. */
  get failedBefore(): boolean {
    return this.items.every((item) => item.failedBefore);
  }

  /** `hasFailed` says that it is split to find out why. */
  halves(hasFailed: boolean): Batch<T>[] {
    const middle = Math.ceil(this.items.length / 2);
    const parent = hasFailed ? this : undefined;
    const halves = [new Batch(this.items.slice(0, middle), parent), new Batch(this.items.slice(middle), parent)];
    // One request counts as the retry of each error.
    halves[0].isRetry = this.isRetry;
    return halves;
  }
}
