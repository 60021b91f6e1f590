import type { Digest } from './keys.js';

/** A cache key, or its digest in the store's namespace if only that was kept. */
export type SavedKey = string | { digest: Digest };

export interface Hit {
  answer: Uint8Array;
  /** In ms since 1970. */
  answeredAt: number;
  /** It is a row's new cells from a previous output, as `encodeCells` gives them, and not a plugin's answer. */
  isCells?: boolean;
}

/** Has one job's answers by cache key. A key holds its input in clear text, so only `digestOf` it may be stored. */
export interface AnswerSource {
  /** Whether it had answers when it was opened, which counts as proof that the job works. */
  readonly hasAnswers: boolean;
  /**
   * The newest answer for each key, unless it is from before `notBefore`. When answers are large, it may return a
   * shorter list, for the first keys. That list is never empty.
   */
  lookUp(keys: string[], notBefore: number): Promise<Array<Hit | undefined>>;
  /** `isStopped` says that the run ends with answers that are in no output yet. */
  close(isStopped?: boolean): Promise<void>;
}

export interface AnswerStore extends AnswerSource {
  /** Resolves when the answers would outlive the process. */
  save(keys: readonly SavedKey[], answers: Uint8Array[], answeredAt: number): Promise<void>;
  /** Resolves when what has been saved since the first call would outlive this machine. */
  flush(): Promise<void>;
}

/** Pairs each item with its stored answer, as many at a time as the store will hold in memory. */
export async function* lookUpAll<Item extends { key: string }>(
  store: Pick<AnswerSource, 'lookUp'>,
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

export const readOnly = (store: AnswerSource): AnswerSource => ({
  hasAnswers: store.hasAnswers,
  lookUp: (keys, notBefore) => store.lookUp(keys, notBefore),
  close: () => store.close(),
});
