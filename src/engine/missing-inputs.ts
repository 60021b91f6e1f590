import { type AnswerSource, type AnswerStore, lookUpAll } from '../cache/answer-store.js';
import type { Attempt, Attempts } from './attempts.js';
import { findMismatch, type ValuesCheck } from './codec.js';
import { type Prepared, prepareInputs, type RowRange } from './inputs.js';
import type { Plugin } from './plugin.js';
import type { EngineSettings } from './settings.js';

const NOTHING = new Uint8Array();

export interface MissingInput {
  key: string;
  input: unknown;
  /** Set if it has been in a batch before. */
  attempt?: Attempt & { state: 'again' };
}

/** Every row is in one of these. `missing` has the first row with each input that is to be sent, and `repeated` the others. */
export type ScanCounts = Record<'cached' | 'skipped' | 'failed' | 'submitted' | 'missing' | 'repeated', number>;

export interface ScanSources {
  answers: AnswerSource;
  /** An empty, temporary store, which finds repeated inputs without holding them in memory. */
  seen: AnswerStore;
  attempts?: Attempts;
  check?: ValuesCheck;
}

type Wanted = MissingInput & { rows: number };

/** Finds the distinct inputs that the engine would send, by the same steps. */
export class MissingInputs {
  readonly counts: ScanCounts = { cached: 0, skipped: 0, failed: 0, submitted: 0, missing: 0, repeated: 0 };
  readonly #plugin: Plugin;
  readonly #settings: EngineSettings;
  readonly #sources: ScanSources;

  constructor(plugin: Plugin, settings: EngineSettings, sources: ScanSources) {
    this.#plugin = plugin;
    this.#settings = settings;
    this.#sources = sources;
  }

  /** Gives them some at a time. */
  async *in(rows: RowRange): AsyncGenerator<MissingInput[]> {
    for await (const chunk of prepareInputs(this.#plugin, rows, this.#settings.keyByRow)) {
      const wanted = this.#distinct(chunk);
      const missing = await this.#unseen(await this.#untried(await this.#unanswered(wanted)));
      if (missing.length > 0) yield missing;
    }
  }

  #distinct(chunk: readonly Prepared[]): Wanted[] {
    const wanted = new Map<string, Wanted>();
    for (const prepared of chunk) {
      if (prepared.kind !== 'input') {
        this.counts[prepared.kind === 'kept' ? 'cached' : prepared.kind]++;
        continue;
      }
      const { key, input } = prepared;
      wanted.set(key, { key, input, rows: (wanted.get(key)?.rows ?? 0) + 1 });
    }
    return [...wanted.values()];
  }

  async #unanswered(wanted: Wanted[]): Promise<Wanted[]> {
    const { answers, check } = this.#sources;
    const left: Wanted[] = [];
    for await (const found of lookUpAll(answers, wanted, this.#settings.notBefore))
      for (const [item, hit] of found) {
        if (hit && findMismatch(this.#plugin, hit, check) === undefined) this.counts.cached += item.rows;
        else left.push(item);
      }
    return left;
  }

  async #untried(wanted: Wanted[]): Promise<Wanted[]> {
    const attempts = await this.#sources.attempts?.lookUp(wanted.map(({ key }) => key));
    return wanted.filter((item, index) => {
      const attempt = attempts?.[index];
      if (attempt?.state === 'again') item.attempt = attempt;
      else if (attempt) this.counts[attempt.state] += item.rows;
      return !attempt || attempt.state === 'again';
    });
  }

  async #unseen(wanted: Wanted[]): Promise<Wanted[]> {
    const { seen } = this.#sources;
    const { keyByRow } = this.#settings;
    const fresh = keyByRow ? wanted : [];
    for await (const found of lookUpAll(seen, keyByRow ? [] : wanted, 0))
      for (const [item, hit] of found) if (!hit) fresh.push(item);
    const keys = keyByRow ? [] : fresh.map(({ key }) => key);
    if (keys.length > 0) await seen.save(keys, new Array(keys.length).fill(NOTHING), 0);
    for (const { rows } of wanted) this.counts.repeated += rows;
    this.counts.repeated -= fresh.length;
    this.counts.missing += fresh.length;
    return fresh;
  }
}
