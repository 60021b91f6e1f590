import { tryOr } from '../../common/errors.js';
import { list, readText } from '../../storage/files.js';
import { join } from '../../storage/paths.js';
import type { AnswerSource, Hit } from '../answer-store.js';

type Line = [key: string, base64: string, answeredAt: number];

/** The answers that a stopped Spark task of the first release left beside the output, in JSON files. */
export class ExportedAnswers implements AnswerSource {
  readonly #folder: string;
  /** The files that have each key. */
  readonly #index = new Map<string, string[]>();
  #last?: { name: string; lines: Map<string, Line> };

  constructor(folder: string) {
    this.#folder = folder;
  }

  /** Indexes the files whose names are wanted. */
  async open(isWanted: (name: string) => boolean): Promise<this> {
    for (const name of (await list(this.#folder)).filter(isWanted))
      for (const key of (await this.#read(name)).keys())
        if (!this.#index.get(key)?.push(name)) this.#index.set(key, [name]);
    return this;
  }

  get hasAnswers(): boolean {
    return this.#index.size > 0;
  }

  async lookUp(keys: string[], notBefore: number): Promise<Array<Hit | undefined>> {
    const hits: Array<Hit | undefined> = [];
    const names = new Set<string>();
    for (const key of keys) {
      let hit: Hit | undefined;
      for (const name of this.#index.get(key) ?? []) {
        names.add(name);
        const [, base64 = '', answeredAt = -1] = (await this.#read(name)).get(key) ?? [];
        if (answeredAt >= (hit?.answeredAt ?? notBefore)) hit = { answer: Buffer.from(base64, 'base64'), answeredAt };
      }
      hits.push(hit);
      // A file is as many answers as should be in memory at once.
      if (names.size > 1) break;
    }
    return hits;
  }

  async close(): Promise<void> {}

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
