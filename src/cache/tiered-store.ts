import type { AnswerStore, Hit } from './answer-store.js';

export interface Tier {
  open(): Promise<Omit<AnswerStore, 'save'> & Partial<AnswerStore>>;
  /** It holds nothing yet, so it is opened only when an answer has to be saved in it. */
  isEmpty?: boolean;
  /** Answers that are found here are also saved, since the tier is slow or will not last. */
  promotes?: boolean;
  /** Is told of a failure to open or write it. Unless it throws, the next tier takes the answers. */
  onError?(error: unknown): void;
}

type OpenTier = Tier & { store?: ReturnType<Tier['open']>; hasFailed?: boolean };

/** Several stores as one. A look-up gives the newest answer of any tier, and a save goes to the first that takes it. */
export class TieredStore implements AnswerStore {
  hasAnswers = false;
  readonly #tiers: OpenTier[] = [];

  static async open(tiers: readonly Tier[]): Promise<TieredStore> {
    const tiered = new TieredStore();
    for (const tier of tiers) {
      // With no tier before it, one that cannot be made should fail now, and not after the first answer is paid for.
      const store = tier.isEmpty && tiered.#tiers.length > 0 ? undefined : tier.open();
      try {
        if ((await store)?.hasAnswers) tiered.hasAnswers = true;
        tiered.#tiers.push({ ...tier, store });
      } catch (error) {
        if (!tier.onError) await tiered.close().then(() => Promise.reject(error));
        tier.onError?.(error);
      }
    }
    return tiered;
  }

  async lookUp(keys: string[], notBefore: number): Promise<Array<Hit | undefined>> {
    const tiers = this.#tiers.filter((tier) => tier.store);
    const found = await Promise.all(tiers.map(async ({ store }) => (await store)?.lookUp(keys, notBefore) ?? []));
    const newest = new Array<Hit | undefined>(Math.min(keys.length, ...found.map((hits) => hits.length))).fill(
      undefined,
    );
    for (const [at, hits] of found.entries()) {
      const newer = [...newest.keys()].filter(
        (index) => (hits[index]?.answeredAt ?? -1) > (newest[index]?.answeredAt ?? -1),
      );
      for (const index of newer) newest[index] = hits[index];
      if (!tiers[at].promotes || newer.length === 0) continue;
      const promoted = newer.map((index) => hits[index] as Hit);
      await this.save(
        newer.map((index) => keys[index]),
        promoted.map(({ answer }) => answer),
        Math.min(...promoted.map(({ answeredAt }) => answeredAt)),
      );
    }
    return newest;
  }

  async save(keys: string[], answers: Uint8Array[], answeredAt: number): Promise<void> {
    for (const tier of this.#tiers) {
      if (tier.hasFailed) continue;
      try {
        tier.store ??= tier.open();
        const store = await tier.store;
        if (store.save) return await store.save(keys, answers, answeredAt);
      } catch (error) {
        if (!tier.onError) throw error;
        if (!tier.hasFailed) tier.onError(error);
        tier.hasFailed = true;
      }
    }
    throw new Error('No tier takes answers.');
  }

  async close(): Promise<void> {
    await Promise.allSettled(this.#tiers.map(async ({ store }) => (await store)?.close()));
  }
}
