import type { Allowance, Rates, Spending } from './limits/allowance.js';
import type { Plugin, Price } from './plugin.js';

export const DEFAULT_TIMEOUT_MS = 60_000;

/** What the user chose for one run. */
export interface EngineSettings {
  rates: Rates;
  allowance: Allowance;
  /** What the batches that the run collected have taken of its budget. */
  spentBefore?: Spending;
  concurrency: number | 'auto';
  batchSize?: number;
  retries: number;
  timeoutMs?: number;
  price?: Price;
  /** The `performance.now()` by which all calls should have ended, and the budget that it comes from. */
  deadline?: { at: number; text: string };
  /** Stored answers from before this time, in ms since 1970, are not used. */
  notBefore: number;
  /** An answer serves only its own row: under `--every-row`, or for a plugin that caches nothing. */
  keyByRow: boolean;
}

export interface BatchLimits {
  inputs: number;
  tokens: number;
}

const NO_LIMITS: BatchLimits = { inputs: Infinity, tokens: Infinity };
/** Under a quota of fewer requests a second than this, batches grow so that it lets more rows through. */
const SCARCE_REQUESTS = 8;

/** How large the next batch may be, given this process's quotas a second and what the service has refused. */
export function batchLimits(
  plugin: Plugin,
  batchSize: number | undefined,
  quotas: Required<Rates>,
  most: BatchLimits = NO_LIMITS,
): BatchLimits {
  const { size = 1, maxSize, maxTokens = Number.POSITIVE_INFINITY } = plugin.batch ?? {};
  const grown = Math.min(maxSize ?? size, Math.floor(size * Math.max(1, SCARCE_REQUESTS / quotas.requests)));
  // A request above the minute's quota never succeeds, and one far above a second's is hard to pace.
  const seconds = batchSize ? 50 : Math.min(50, Math.max(1, 1 / quotas.requests));
  return {
    inputs: Math.min(batchSize ?? grown, maxSize ?? Number.POSITIVE_INFINITY, most.inputs),
    tokens: Math.min(maxTokens, plugin.meter ? quotas.tokens * seconds : Infinity, most.tokens),
  };
}
