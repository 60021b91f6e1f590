import { type AnswerSource, type AnswerStore, lookUpAll } from '../cache/answer-store.js';
import type { Summary } from '../common/errors.js';
import { findMismatch, type ValuesCheck } from './codec.js';
import { Batcher } from './dispatch/batcher.js';
import { prepareInput, type RowRange } from './inputs.js';
import { costOf } from './limits/budget.js';
import type { Plugin } from './plugin.js';
import { batchLimits, type EngineSettings } from './settings.js';

/** A tokenizer is slow. Past this many estimated tokens it sees a sample of the inputs, which thins as they go on. */
const EXACT_TOKENS = 1_000_000;
const LOOKUP_ROWS = 1024;
const NOTHING = new Uint8Array();

/** `pending` counts the distinct inputs that would be sent. */
export interface Estimate
  extends Pick<
    Summary,
    'pending' | 'cached' | 'skipped' | 'failed' | 'requests' | 'tokens' | 'cost' | 'estimatedSeconds' | 'firstRequest'
  > {
  /** The part of `tokens` that is output, with each answer counted at `--max-tokens`. */
  outputTokens: number;
}

/** Works out what the engine would send, by the same steps, without sending it. */
export class CostEstimator {
  readonly #plugin: Plugin;
  readonly #settings: EngineSettings;
  readonly #stores: { answers: AnswerSource; seen: AnswerStore };
  readonly #check?: ValuesCheck;
  readonly #batcher: Batcher<{ tokens: number; input: unknown }>;
  readonly #quotas: { requests: number; tokens: number };
  readonly #counts = { pending: 0, cached: 0, skipped: 0, failed: 0, requests: 0 };
  readonly #tokens = { estimated: 0, exact: 0, sampleEstimated: 0, sampleCounted: 0, sampled: 0, output: 0 };
  #counter?: { count(input: unknown): number };
  #bucket?: string;
  #firstRequest?: string;

  /** `seen` is an empty, temporary store, which finds repeated inputs without holding them in memory. */
  constructor(
    plugin: Plugin,
    settings: EngineSettings,
    stores: { answers: AnswerSource; seen: AnswerStore },
    check?: ValuesCheck,
  ) {
    this.#check = check;
    this.#plugin = plugin;
    this.#settings = settings;
    this.#stores = stores;
    const { requests = Number.POSITIVE_INFINITY, tokens = Number.POSITIVE_INFINITY } = settings.rates;
    this.#quotas = { requests: requests * settings.allowance.share, tokens: tokens * settings.allowance.share };
    const limits = batchLimits(plugin, settings.batchSize, this.#quotas);
    this.#batcher = new Batcher(
      () => limits,
      (batch) => {
        if (this.#counts.requests++ === 0) this.#firstRequest = plugin.preview?.(batch.map((item) => item.input));
      },
    );
  }

  async add(rows: RowRange): Promise<void> {
    if (this.#plugin.batch?.withinBucket && rows.bucket !== this.#bucket) this.#batcher.flush();
    this.#bucket = rows.bucket;
    for (let from = 0; from < rows.length; from += LOOKUP_ROWS) {
      const inputs = new Map<string, unknown>();
      for (let index = from; index < Math.min(rows.length, from + LOOKUP_ROWS); index++) {
        const prepared = prepareInput(this.#plugin, rows, index, this.#settings.keyByRow);
        if (prepared.kind === 'input') inputs.set(prepared.key, prepared.input);
        this.#counts[prepared.kind === 'input' || prepared.kind === 'kept' ? 'cached' : prepared.kind]++;
      }
      const { answers, seen } = this.#stores;
      const { keyByRow } = this.#settings;
      const unanswered: Array<{ key: string }> = [];
      const wanted = [...inputs.keys()].map((key) => ({ key }));
      for await (const found of lookUpAll(answers, wanted, this.#settings.notBefore))
        for (const [item, hit] of found)
          if (!hit || findMismatch(this.#plugin, hit, this.#check) !== undefined) unanswered.push(item);
      const fresh = keyByRow ? unanswered.map(({ key }) => key) : [];
      for await (const found of lookUpAll(seen, keyByRow ? [] : unanswered, 0))
        for (const [{ key }, hit] of found) if (!hit) fresh.push(key);
      if (fresh.length === 0) continue;
      if (!keyByRow) await seen.save(fresh, new Array(fresh.length).fill(NOTHING), 0);
      this.#counter ??= await this.#plugin.meter?.loadCounter?.();
      for (const key of fresh) this.#send(inputs.get(key));
    }
  }

  finish(): Estimate {
    this.#batcher.flush();
    const { price } = this.#settings;
    const { estimated, exact, sampleEstimated, sampleCounted, sampled, output } = this.#tokens;
    const rest = sampleEstimated > 0 ? (sampled * sampleCounted) / sampleEstimated : sampled;
    const input = Math.round(this.#counter ? exact + rest : estimated);
    const tokens = input + output;
    const isPaced = Number.isFinite(Math.min(this.#quotas.requests, this.#quotas.tokens));
    const seconds = Math.max(this.#counts.requests / this.#quotas.requests, tokens / this.#quotas.tokens);
    return {
      ...this.#counts,
      firstRequest: this.#firstRequest,
      tokens,
      outputTokens: output,
      cost: price ? costOf({ input, output }, price) : null,
      estimatedSeconds: isPaced ? Math.round(1000 * seconds) / 1000 : null,
    };
  }

  #send(input: unknown): void {
    const { meter } = this.#plugin;
    const tokens = this.#tokens;
    const estimate = meter?.estimate(input) ?? 0;
    this.#counts.cached--;
    this.#counts.pending++;
    this.#batcher.add({ tokens: estimate, input });
    tokens.estimated += estimate;
    tokens.output += meter?.atMost(input).output ?? 0;
    if (!this.#counter) return;
    if (tokens.estimated <= EXACT_TOKENS) {
      tokens.exact += this.#counter.count(input);
      return;
    }
    tokens.sampled += estimate;
    // Multiples of the golden ratio spread evenly, and fall in step with no pattern in the table.
    const chance = EXACT_TOKENS / (4 * tokens.estimated);
    if ((this.#counts.pending * 0.618033988749895) % 1 < chance) {
      tokens.sampleEstimated += estimate / chance;
      tokens.sampleCounted += this.#counter.count(input) / chance;
    }
  }
}
