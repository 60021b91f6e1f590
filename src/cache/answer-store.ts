export interface Hit {
  answer: Uint8Array;
  /** In ms since 1970. */
  answeredAt: number;
}

/** Keeps one job's answers by cache key. A key holds its input in clear text, so a store keeps only a hash of it. */
export interface AnswerStore {
  /** Whether it had answers when it was opened, which counts as proof that the job works. */
  readonly hasAnswers: boolean;
  /**
   * The newest answer for each key, unless it is from before `notBefore`. When answers are large, the list covers only
   * the first keys, and at least one.
   */
  lookUp(keys: string[], notBefore: number): Promise<Array<Hit | undefined>>;
  /** Resolves when the answers would outlive the process. */
  save(keys: string[], answers: Uint8Array[], answeredAt: number): Promise<void>;
  close(): Promise<void>;
}

/** Pairs each item with its stored answer, as many at a time as the store will hold in memory. */
export async function* lookUpAll<Item extends { key: string }>(
  store: AnswerStore,
  items: readonly Item[],
  notBefore: number,
): AsyncGenerator<Array<[Item, Hit | undefined]>> {
  for (let left = items; left.length > 0; ) {
    const keys = left.map(({ key }) => key);
    const hits = await store.lookUp(keys, notBefore);
    yield hits.map((hit, index) => [left[index], hit]);
    left = left.slice(hits.length);
  }
}
