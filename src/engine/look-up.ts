import { messageOf } from '../common/errors.js';
import type { AnswerStore } from './cache/answer-store.js';
import type { Hit } from './cache/job-file.js';
import { FatalError } from './call-errors.js';
import { decodeAnswer, type ValuesCheck } from './codec.js';
import type { Plugin } from './plugin.js';

/** Pairs each item with its stored answer, as many at a time as the store will hold in memory. */
export async function* lookUpAll<Item extends { key: string }>(
  store: AnswerStore,
  items: readonly Item[],
  notBefore: number,
): AsyncGenerator<Array<[Item, Hit | undefined]>> {
  for (let left = items; left.length > 0; ) {
    const hits = await store.lookUp(
      left.map(({ key }) => key),
      notBefore,
    );
    yield hits.map((hit, index) => [left[index], hit]);
    left = left.slice(hits.length);
  }
}

/** Why an answer would fail its row, if it would. Without a check the columns' types are not known yet. */
export function findMismatch(plugin: Plugin, bytes: Uint8Array, check: ValuesCheck | undefined): string | undefined {
  try {
    if (check) decodeAnswer(plugin, bytes, check);
    return undefined;
  } catch (error) {
    if (error instanceof FatalError) throw error;
    return messageOf(error);
  }
}
