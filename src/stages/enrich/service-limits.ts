// What a run has found out about a service's limits is kept with the cache, so that the next starts there.

import * as z from 'zod/mini';
import { LIMITS_FOLDER, locateCache } from '../../cache/location.js';
import { tryOr } from '../../common/errors.js';
import { hashValue } from '../../common/hash.js';
import type { ServiceLimits } from '../../engine/dispatch/dispatcher.js';
import { isOffline, type Job } from '../../job/job.js';
import { putFile, readText } from '../../storage/files.js';
import { join } from '../../storage/paths.js';

/** A run tests the other limits as it goes, but never sends a larger batch than one that was refused. */
const MAX_BATCH_AGE_MS = 7 * 86_400_000;

const amount = z.optional(z.number().check(z.positive()));
const window = z.object({
  units: z.number().check(z.positive()),
  ms: z.number().check(z.positive(), z.lte(3_600_000)),
});
const pace = z.optional(z.object({ rate: amount, window: z.optional(window) }));
const recordShape = z.object({
  ...{ requests: pace, tokens: pace, 'input-tokens': pace, 'output-tokens': pace },
  open: amount,
  concurrency: amount,
  refusesWithErrors: z.optional(z.boolean()),
  batch: z.optional(z.object({ inputs: amount, tokens: amount })),
  /** When `batch` was found, in ms since 1970. */
  batchAt: z.optional(z.number()),
});

/** Without what is infinite or empty. */
const toText = (value: object): string =>
  JSON.stringify(value, (key, each) =>
    each === Infinity || (key && typeof each === 'object' && toText(each) === '{}') ? undefined : each,
  );

/** They only save time, so a store that fails is no reason to stop or to warn. */
export class StoredLimits {
  readonly #path: string;
  #record: z.infer<typeof recordShape> = {};

  private constructor(path: string) {
    this.#path = path;
  }

  /** Undefined for a job that has no service, or no cache. */
  static async open(job: Job): Promise<StoredLimits | undefined> {
    const { plugin, options } = job;
    if (plugin.local || plugin.hostPerInput || !options.cache || isOffline(job)) return undefined;
    const name = `${hashValue([plugin.name, plugin.service ?? plugin.identity])}.json`;
    const stored = new StoredLimits(join(locateCache(options.cacheDir).root, LIMITS_FOLDER, name));
    const text = await readText(stored.#path).catch(() => undefined);
    const record = recordShape.safeParse(tryOr(() => JSON.parse(text ?? ''))).data ?? {};
    stored.#record = Date.now() - (record.batchAt ?? 0) < MAX_BATCH_AGE_MS ? record : { ...record, batch: undefined };
    return stored;
  }

  get limits(): ServiceLimits {
    const { batchAt: _, ...limits } = this.#record;
    return limits;
  }

  async save(limits: ServiceLimits): Promise<void> {
    const [batch, before] = [toText(limits.batch ?? {}), this.#record];
    const batchAt = batch === '{}' ? undefined : batch === toText(before.batch ?? {}) ? before.batchAt : Date.now();
    const text = toText({ ...limits, concurrency: limits.concurrency ?? before.concurrency, batchAt });
    if (text !== toText(before)) await putFile(this.#path, text).catch(() => {});
  }
}
