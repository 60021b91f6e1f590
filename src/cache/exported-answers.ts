import { tryOr } from '../common/errors.js';
import { list, readText, writeAtomically } from '../storage/files.js';
import { join } from '../storage/paths.js';
import type { AnswerStore, Hit } from './answer-store.js';
import { digestOf } from './block.js';

/** The first release wrote the key itself in place of its digest. */
type Line = [digest: string, base64: string, answeredAt: number];

/**
 * Answers in JSON files, on any store. A machine that will not run again, such as a Spark executor, exports those of its
 * unfinished buckets beside the output. The next machine reads them as a tier.
 */
export class ExportedAnswers implements Omit<AnswerStore, 'save'> {
  readonly #folder: string;
  readonly #namespace: string;
  /** The files that have each digest. */
  readonly #index = new Map<string, string[]>();
  #last?: { name: string; lines: Map<string, Line> };

  constructor(folder: string, namespace: string) {
    this.#folder = folder;
    this.#namespace = namespace;
  }

  /** Indexes the files whose names are wanted. */
  async open(isWanted: (name: string) => boolean): Promise<this> {
    for (const name of (await list(this.#folder)).filter(isWanted))
      for (const digest of (await this.#read(name)).keys())
        if (!this.#index.get(digest)?.push(name)) this.#index.set(digest, [name]);
    return this;
  }

  get hasAnswers(): boolean {
    return this.#index.size > 0;
  }

  async lookUp(keys: string[], notBefore: number): Promise<Array<Hit | undefined>> {
    const hits: Array<Hit | undefined> = [];
    const names = new Set<string>();
    for (const key of keys) {
      const digest = this.hasAnswers ? [this.#digestOf(key), key].find((each) => this.#index.has(each)) : undefined;
      let hit: Hit | undefined;
      for (const name of this.#index.get(digest ?? '') ?? []) {
        names.add(name);
        const [, base64 = '', answeredAt = -1] = (await this.#read(name)).get(digest as string) ?? [];
        if (answeredAt >= (hit?.answeredAt ?? notBefore)) hit = { answer: Buffer.from(base64, 'base64'), answeredAt };
      }
      hits.push(hit);
      // A file is as many answers as should be in memory at once.
      if (names.size > 1) break;
    }
    return hits;
  }

  async write(name: string, answers: ReadonlyArray<[key: string, Hit]>, staging: string): Promise<void> {
    const lines = answers.map(
      ([key, hit]): Line => [this.#digestOf(key), Buffer.from(hit.answer).toString('base64'), hit.answeredAt],
    );
    if (lines.length > 0) await writeAtomically(join(this.#folder, name), JSON.stringify(lines), staging);
  }

  async close(): Promise<void> {}

  /** A key holds its input, which must not lie beside the output. */
  #digestOf(key: string): string {
    return digestOf(this.#namespace, key).toString('hex');
  }

  async #read(name: string): Promise<Map<string, Line>> {
    if (this.#last?.name === name) return this.#last.lines;
    const text = await readText(join(this.#folder, name));
    // A damaged file costs only its own answers.
    const stored = tryOr(() => (JSON.parse(text ?? '[]') as Line[]).map((line) => [line[0], line] as const));
    const lines = new Map(stored);
    this.#last = { name, lines };
    return lines;
  }
}
