import type { AnswerSource, AnswerStore, Hit, SavedKey } from './answer-store.js';

type Opened = AnswerSource | AnswerStore;

export interface Tier {
  /** `earlier` has the tiers before this one. A tier that gives no `save` is only read. */
  open(earlier: Omit<AnswerSource, 'close'>): Promise<Opened>;
  /** Default: at the start. A tier that is empty waits for a `save`, and one that is costly to open for a `miss`. */
  opensOn?: 'save' | 'miss';
  /** Its hits are also saved, in the first tier that takes them. */
  promotes?: boolean;
  /** New answers are saved in it, and also in the next tier that takes them. */
  passesSavesOn?: boolean;
  /** Is told of a failure to write it, or to open it other than on a miss. Unless it throws, the next tier takes the answers. */
  onError?(error: unknown): void;
}

type OpenTier = Tier & { store?: Promise<Opened>; isReadOnly?: boolean; hadAnswers?: boolean };

/** Several stores as one. Each tier is asked for what those before it lack. A save goes to the first that takes it. */
export class TieredStore implements AnswerStore {
  hasAnswers = false;
  readonly #tiers: OpenTier[] = [];

  static async open(tiers: readonly Tier[]): Promise<TieredStore> {
    const tiered = new TieredStore();
    for (const tier of tiers) {
      const opened: OpenTier = { ...tier };
      // With no tier before it, one that cannot be made should fail now, and not after the first answer is paid for.
      const waits = tier.opensOn === 'miss' || (tier.opensOn === 'save' && tiered.#tiers.length > 0);
      try {
        tiered.#tiers.push(opened);
        opened.hadAnswers = !waits && (await tiered.#open(opened)).hasAnswers;
        tiered.hasAnswers ||= opened.hadAnswers;
      } catch (error) {
        tiered.#tiers.pop();
        try {
          if (!tier.onError) throw error;
          tier.onError(error);
        } catch (fatal) {
          await tiered.close();
          throw fatal;
        }
      }
    }
    return tiered;
  }

  lookUp(keys: string[], notBefore: number): Promise<Array<Hit | undefined>> {
    // A tier that was empty gets only what the others lack, so it is asked last.
    const isLate = (tier: OpenTier): number => Number(!tier.hadAnswers && tier.opensOn !== 'miss');
    return this.#lookUp(
      this.#tiers.toSorted((a, b) => isLate(a) - isLate(b)),
      keys,
      notBefore,
    );
  }

  save(keys: readonly SavedKey[], answers: Uint8Array[], answeredAt: number): Promise<void> {
    return this.#save(keys, answers, answeredAt, true);
  }

  async flush(): Promise<void> {
    for (const tier of this.#tiers) {
      const store: Partial<AnswerStore> | undefined =
        tier.opensOn === 'miss' ? undefined : await tier.store?.catch(() => undefined);
      await store?.flush?.();
    }
  }

  async close(isStopped?: boolean): Promise<void> {
    await Promise.allSettled(this.#tiers.map(async ({ store }) => (await store)?.close(isStopped)));
  }

  async #save(keys: readonly SavedKey[], answers: Uint8Array[], answeredAt: number, areNew: boolean): Promise<void> {
    let isSaved = false;
    for (const tier of this.#tiers) {
      if (tier.isReadOnly || tier.opensOn === 'miss') continue;
      try {
        const store = await this.#open(tier);
        if (!('save' in store)) continue;
        await store.save(keys, answers, answeredAt);
        if (!areNew || !tier.passesSavesOn) return;
        isSaved = true;
      } catch (error) {
        if (!tier.onError) throw error;
        if (!tier.isReadOnly) tier.onError(error);
        tier.isReadOnly = true;
      }
    }
    if (!isSaved) throw new Error('No tier takes answers.');
  }

  #open(tier: OpenTier): Promise<Opened> {
    tier.store ??= tier.open({
      hasAnswers: this.hasAnswers,
      lookUp: (keys, notBefore) => this.#lookUp(this.#tiers.slice(0, this.#tiers.indexOf(tier)), keys, notBefore),
    });
    return tier.store;
  }

  async #lookUp(tiers: readonly OpenTier[], keys: string[], notBefore: number): Promise<Array<Hit | undefined>> {
    const hits = new Array<Hit | undefined>(keys.length).fill(undefined);
    let missed = [...keys.keys()];
    for (const tier of tiers) {
      if (missed.length === 0) break;
      if (!tier.store && tier.opensOn !== 'miss') continue;
      // A tier that a save has failed to open was empty, and that save has dealt with the error.
      const store = await (tier.opensOn === 'save' ? this.#open(tier).catch(() => undefined) : this.#open(tier));
      if (!store) continue;
      const found = await store.lookUp(
        missed.map((index) => keys[index]),
        notBefore,
      );
      if (found.length < missed.length) hits.length = missed[found.length];
      for (let at = 0; at < found.length; at++) hits[missed[at]] = found[at];
      const asked = missed.slice(0, found.length);
      if (tier.promotes)
        await this.#promote(
          asked.filter((index) => hits[index]),
          keys,
          hits as Hit[],
        );
      missed = asked.filter((index) => !hits[index]);
    }
    return hits;
  }

  /** They take the time of the oldest, so that none looks younger than it is. */
  async #promote(positions: readonly number[], keys: readonly string[], hits: readonly Hit[]): Promise<void> {
    if (positions.length === 0) return;
    await this.#save(
      positions.map((index) => keys[index]),
      positions.map((index) => hits[index].answer),
      Math.min(...positions.map((index) => hits[index].answeredAt)),
      false,
    );
  }
}
