import { tmpdir } from 'node:os';
import { performance as loop } from 'node:perf_hooks';
import { Utf8 } from 'apache-arrow';
import { vi } from 'vitest';
import { ThrottledError } from '../../src/engine/call-errors.js';
import { Engine } from '../../src/engine/engine.js';
import { fixedShare } from '../../src/engine/limits/allowance.js';

export const wait = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

export function seeded(seed) {
  let state = seed >>> 0;
  return () => {
    state = (Math.imul(state ^ (state >>> 15), 2246822519) + 374761393) >>> 0;
    return state / 2 ** 32;
  };
}

/** Runs the real engine on a fake clock, with `call` in place of a service. */
export async function simulate({ inputs, call, plugin = {}, settings = {}, hadGoodAnswer = false, learned }) {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'Date', 'performance'], loopLimit: 1e9 });
  // The process is busy all the time by the real clock, and never by this one.
  const load = vi.spyOn(loop, 'eventLoopUtilization').mockReturnValue({ idle: 1000, active: 0, utilization: 0 });
  const stored = new Map();
  const store = {
    lookUp: async (keys) => keys.map((key) => stored.get(key)),
    async save(keys, answers, answeredAt) {
      for (const [index, key] of keys.entries()) stored.set(key, { answer: answers[index], answeredAt });
    },
  };
  const engine = new Engine(
    {
      name: 'simulated',
      reads: ['text'],
      adds: [{ name: 'answer', type: new Utf8() }],
      identity: 1,
      input: (row) => row.text,
      call,
      ...plugin,
    },
    {
      rates: {},
      allowance: fixedShare(
        { cost: settings.maxCost, requests: settings.maxRequests },
        { index: 0, count: 1 / (settings.share ?? 1) },
      ),
      concurrency: 'auto',
      retries: 10,
      timeoutMs: 60_000,
      notBefore: 0,
      keyByRow: false,
      ...settings,
    },
    { store, hasSucceeded: hadGoodAnswer, scratch: tmpdir() },
  );
  if (learned) engine.control.learned = learned;
  const started = performance.now();
  const work = async () => {
    const ticket = await engine.submit({
      bucket: 'b',
      bucketId: 'b',
      start: 0,
      length: inputs.length,
      row: (index) => ({ text: inputs[index] }),
    });
    engine.flush();
    const outcomes = (await ticket.done) ? inputs.map((_, index) => ticket.take(index, (values) => values)) : undefined;
    const result = {
      outcomes,
      stoppedBy: engine.control.signal.reason,
      seconds: (performance.now() - started) / 1000,
      learned: engine.control.learned,
      ...engine.counts,
      ...engine.control.stats,
    };
    await engine.close();
    return result;
  };
  try {
    let hasEnded = false;
    const result = work().finally(() => {
      hasEnded = true;
    });
    // Real turns of the event loop are slow, so the clock moves on once a run of promise jobs has settled.
    for (let idle = 0; !hasEnded; vi.advanceTimersToNextTimer()) {
      await new Promise((resolve) => process.nextTick(resolve));
      idle = vi.getTimerCount() === 0 ? idle + 1 : 0;
      if (idle > 1000) throw new Error('The engine is stuck: nothing is running and no timer is set.');
    }
    return await result;
  } finally {
    vi.useRealTimers();
    load.mockRestore();
  }
}

export const distinct = (count) => Array.from({ length: count }, (_, index) => `text ${index}`);

/**
 * A service with one quota and a ledger. `rateAt(seconds)` is units a second, of which `burst` seconds' worth can be
 * spent at once: from a bucket that refills steadily or, with `fixedWindow`, in each window of that length.
 */
export function quotaService({
  rateAt,
  latency,
  burst = 1,
  fixedWindow = false,
  phase = 0,
  retryAfter = 1,
  announce = false,
  unit = 'requests',
  tokensOf = () => 1,
}) {
  const ledger = { requests: 0, throttled: 0, billed: [], peakInFlight: 0 };
  let [left, at, firstAt, inFlight] = [rateAt(0) * burst, undefined, undefined, 0];

  async function call(inputs, context) {
    firstAt ??= performance.now();
    const now = (performance.now() - firstAt) / 1000;
    const rate = rateAt(now);
    const windowOf = (time) => Math.floor((time + phase) / burst);
    if (!fixedWindow) left = Math.min(rate * burst, left + (now - (at ?? 0)) * rate);
    else if (windowOf(now) !== windowOf(at ?? 0)) left = rate * burst;
    at = now;

    const tokens = inputs.reduce((sum, input) => sum + tokensOf(input), 0);
    const units = unit === 'tokens' ? tokens : 1;
    const quotas = announce ? [{ unit, refill: 'steady', limit: 60 * rate, windowMs: 60_000 }] : [];
    ledger.requests++;
    if (left < Math.min(units, rate * burst)) {
      ledger.throttled++;
      await wait(2);
      context.reportQuotas(quotas);
      const seconds = retryAfter === 'exact' ? (windowOf(now) + 1) * burst - phase - now : retryAfter;
      throw new ThrottledError('Slow down.', {
        unit,
        retryAfterMs: seconds === null ? undefined : 1000 * Math.ceil(seconds),
      });
    }
    left -= units;
    ledger.billed.push({ at: now, units });
    ledger.peakInFlight = Math.max(ledger.peakInFlight, ++inFlight);
    await wait(typeof latency === 'function' ? latency(inFlight) : latency);
    inFlight--;
    context.reportQuotas(quotas);
    context.reportUsage({ input: tokens });
    return inputs;
  }

  /** Units a second between two times. */
  const rateBetween = (from, to) =>
    ledger.billed.reduce((sum, { at, units }) => sum + (at >= from && at < to ? units : 0), 0) / (to - from);
  function report() {
    const seconds = ledger.billed.at(-1).at + burst;
    return { quotaUsed: rateBetween(0, seconds) / rateAt(0), throttledShare: ledger.throttled / ledger.requests };
  }
  return { call, ledger, report, rateBetween };
}
