import type { Summary } from '../common/errors.js';
import { Batcher } from './dispatch/batcher.js';
import { costOf } from './limits/cost.js';
import type { Plugin, Price, Usage } from './plugin.js';
import { batchLimits, type EngineSettings } from './settings.js';

/** A tokenizer is slow. Past this many estimated tokens it sees a sample of the inputs, which thins as they go on. */
const EXACT_TOKENS = 1_000_000;

export interface Estimate extends Pick<Summary, 'requests' | 'tokens' | 'estimatedSeconds' | 'firstRequest'> {
  /** The part of `tokens` that is output, with each answer counted at `--max-tokens`. */
  outputTokens: number;
  costAt(price: Price | undefined): number | null;
}

/** Works out the requests, tokens and time that some inputs would take, without sending them. */
export class CostEstimator {
  readonly #plugin: Plugin;
  readonly #batcher: Batcher<{ tokens: number; input: unknown }>;
  readonly #quotas: { requests: number; tokens: number };
  readonly #tokens = { estimated: 0, exact: 0, sampleEstimated: 0, sampleCounted: 0, sampled: 0, output: 0 };
  readonly #media = { image: 0, audio: 0 };
  /** The inputs that are long enough for a higher price. Each is some hundred kilobytes of text, so they are few. */
  readonly #long: Usage[] = [];
  readonly #longAbove: number;
  #counter?: { count(input: unknown): number };
  #bucket?: string;
  #inputs = 0;
  #requests = 0;
  #firstRequest?: string;

  constructor(plugin: Plugin, settings: EngineSettings) {
    this.#plugin = plugin;
    this.#longAbove = settings.price?.tiers?.[0]?.above ?? Infinity;
    const { requests = Number.POSITIVE_INFINITY, tokens = Number.POSITIVE_INFINITY } = settings.rates;
    this.#quotas = { requests: requests * settings.allowance.share, tokens: tokens * settings.allowance.share };
    const limits = batchLimits(plugin, settings.batchSize, this.#quotas);
    this.#batcher = new Batcher(
      () => limits,
      (batch) => {
        if (this.#requests++ === 0) this.#firstRequest = plugin.preview?.(batch.map((item) => item.input));
      },
    );
  }

  async add(inputs: ReadonlyArray<{ input: unknown }>, bucket: string): Promise<void> {
    if (this.#plugin.batch?.withinBucket && bucket !== this.#bucket) this.#batcher.flush();
    this.#bucket = bucket;
    this.#counter ??= await this.#plugin.meter?.loadCounter?.();
    for (const { input } of inputs) this.#count(input);
  }

  finish(): Estimate {
    this.#batcher.flush();
    const { estimated, exact, sampleEstimated, sampleCounted, sampled, output } = this.#tokens;
    const rest = sampleEstimated > 0 ? (sampled * sampleCounted) / sampleEstimated : sampled;
    const input = Math.round(this.#counter ? exact + rest : estimated);
    const tokens = input + output;
    const isPaced = Number.isFinite(Math.min(this.#quotas.requests, this.#quotas.tokens));
    const seconds = Math.max(this.#requests / this.#quotas.requests, tokens / this.#quotas.tokens);
    return {
      requests: this.#requests,
      firstRequest: this.#firstRequest,
      tokens,
      outputTokens: output,
      estimatedSeconds: isPaced ? Math.round(1000 * seconds) / 1000 : null,
      costAt: (price) => {
        if (!price) return null;
        const base = { ...price, tiers: undefined };
        return this.#long.reduce(
          (total, usage) => total + costOf(usage, price) - costOf(usage, base),
          costOf({ input, output, ...this.#media }, base),
        );
      },
    };
  }

  #count(input: unknown): void {
    const { meter, batch } = this.#plugin;
    const tokens = this.#tokens;
    const estimate = meter?.estimate(input) ?? 0;
    const { output = 0, image = 0, audio = 0 } = meter?.atMost(input) ?? {};
    this.#media.image += image;
    this.#media.audio += audio;
    this.#inputs++;
    this.#batcher.add({ tokens: meter ? estimate : (batch?.estimate?.(input) ?? 0), input });
    tokens.estimated += estimate;
    tokens.output += output;
    if (estimate > this.#longAbove) this.#long.push({ input: estimate, output });
    if (!this.#counter) return;
    if (tokens.estimated <= EXACT_TOKENS) {
      tokens.exact += this.#counter.count(input);
      return;
    }
    tokens.sampled += estimate;
    // Multiples of the golden ratio spread evenly, and fall in step with no pattern in the table.
    const chance = EXACT_TOKENS / (4 * tokens.estimated);
    if ((this.#inputs * 0.618033988749895) % 1 < chance) {
      tokens.sampleEstimated += estimate / chance;
      tokens.sampleCounted += this.#counter.count(input) / chance;
    }
  }
}
