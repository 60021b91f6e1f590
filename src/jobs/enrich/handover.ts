import { hashValue } from '../../common/hash.js';
import { readBuckets } from '../../dataset/dataset.js';
import type { AnswerStore } from '../../engine/cache/answer-store.js';
import { digestOf } from '../../engine/cache/block.js';
import { cacheJobOf } from '../../engine/cache/folder.js';
import { prepare, type RowRun } from '../../engine/inputs.js';
import { lookUpAll } from '../../engine/look-up.js';
import { list, readText } from '../../storage/files.js';
import { join } from '../../storage/paths.js';
import { writeAtomically } from '../../storage/staged-file.js';
import type { Workshop } from './output-plan.js';
import { readPortions, type Task } from './tasks.js';

const ROWS_IN_FILE = 1000;

/** The first release wrote the key itself in place of its digest. */
type Line = [digest: string, base64: string, answeredAt: number];

async function readLines(path: string): Promise<Line[]> {
  const text = await readText(path);
  try {
    return [...JSON.parse(text ?? '[]')];
  } catch {
    // A damaged file costs only its own answers.
    return [];
  }
}

export const handoverFolder = (stateFolder: string): string => join(stateFolder, 'answers');

/**
 * The answers for buckets that a task on a cluster began and had to leave. Its cache stays on its machine, so they are
 * put beside the output for whichever machine comes next.
 */
export class Handover {
  readonly #shop: Workshop;
  readonly #store: AnswerStore;
  readonly #left: readonly string[];
  readonly #begun = new Set<Task>();
  readonly #namespace: string;
  readonly #openedAt = Date.now();

  private constructor(shop: Workshop, store: AnswerStore, left: readonly string[]) {
    this.#shop = shop;
    this.#store = store;
    this.#left = left;
    this.#namespace = cacheJobOf(shop.job.plugin);
  }

  static async open(shop: Workshop, store: AnswerStore): Promise<Handover> {
    return new Handover(shop, store, await list(handoverFolder(shop.folder.stateFolder)));
  }

  /** Call before the rows are looked up. */
  async takeUp(task: Task, rows: RowRun): Promise<void> {
    this.#begun.add(task);
    const prefix = this.#left.length > 0 ? this.#nameOf(task) : '';
    const names = this.#left.filter((each) => each.startsWith(prefix));
    if (names.length === 0) return;
    const { notBefore } = this.#shop.job.settings;
    const keys = new Map(
      this.#keysOf(rows, 0, rows.length).flatMap(({ key }) => [this.#digestOf(key), key].map((name) => [name, key])),
    );
    for (const name of names) {
      const wanted = (await readLines(join(this.#folder, name))).flatMap(([digest, base64, answeredAt]) => {
        const key = keys.get(digest);
        return key !== undefined && answeredAt >= notBefore ? { key, base64, answeredAt } : [];
      });
      for await (const found of lookUpAll(this.#store, wanted, notBefore)) {
        const news = found.flatMap(([line, hit]) => (hit && hit.answeredAt >= line.answeredAt ? [] : line));
        if (news.length === 0) continue;
        await this.#store.save(
          news.map(({ key }) => key),
          news.map(({ base64 }) => Buffer.from(base64, 'base64')),
          Math.min(...news.map(({ answeredAt }) => answeredAt)),
        );
      }
    }
  }

  async leave(): Promise<void> {
    const { job, plan, folder } = this.#shop;
    const begun = [...this.#begun];
    const buckets = await readBuckets(
      folder.path,
      job.id,
      begun.map(({ entry }) => entry),
    );
    // A file from before this run may still hold the failures or old answers that it set out to replace.
    const unwritten = begun.filter((_, index) => (buckets[index].file?.stamp.writtenAt ?? 0) < this.#openedAt);
    for await (const { task, rows } of readPortions(unwritten, plan.arrangement)) {
      for (let from = 0; from < rows.length; from += ROWS_IN_FILE) {
        const keys = this.#keysOf(rows, from, Math.min(rows.length, from + ROWS_IN_FILE));
        let first = rows.start + from;
        for await (const found of lookUpAll(this.#store, keys, job.settings.notBefore)) {
          const lines = found.flatMap(([{ key }, hit]): Line[] =>
            hit ? [[this.#digestOf(key), Buffer.from(hit.answer).toString('base64'), hit.answeredAt]] : [],
          );
          const path = join(this.#folder, `${this.#nameOf(task)}-${first}.json`);
          if (lines.length > 0) await writeAtomically(path, JSON.stringify(lines), folder.lease.staging);
          first += found.length;
        }
      }
    }
  }

  get #folder(): string {
    return handoverFolder(this.#shop.folder.stateFolder);
  }

  #nameOf({ entry }: Task): string {
    return hashValue([this.#namespace, entry.path, entry.input]);
  }

  #keysOf(rows: RowRun, from: number, to: number): Array<{ key: string }> {
    const { plugin, settings } = this.#shop.job;
    const prepared = Array.from({ length: to - from }, (_, index) =>
      prepare(plugin, rows, from + index, settings.everyRow),
    );
    return prepared.filter((row) => row.kind === 'input');
  }

  /** A key holds its input, which must not lie beside the output. */
  #digestOf(key: string): string {
    return digestOf(this.#namespace, key).toString('hex');
  }
}
