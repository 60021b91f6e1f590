// The servers of quotas.mjs on the fake clock, behind a network, and seeded families of them.
import { ThrottledError, TransientError, UnclearError } from '../../src/engine/call-errors.js';
import { policies } from './quotas.mjs';
import { seeded, wait } from './simulation.js';

function errorOf({ status, headers }) {
  const retryAfterMs = headers['retry-after'] && 1000 * headers['retry-after'];
  if (status === 429) return new ThrottledError('HTTP 429.', { retryAfterMs });
  if (status === 503) return new TransientError('HTTP 503.', { delivery: 'refused', retryAfterMs });
  return new UnclearError(`HTTP ${status}.`, { retryAfterMs });
}

/**
 * `limits` are policies of quotas.mjs, which all have to admit a request. Each way over the network takes `networkMs` and up
 * to `jitterMs` more. `noise` is `[share, status]` of requests that are refused whatever the rate. `usedBefore` requests
 * came `phaseMs` before the job.
 */
export function limitedService({
  limits,
  latencyMs = 100,
  spread = 0,
  networkMs = 1,
  jitterMs = 2,
  noise = [0],
  phaseMs = 0,
  usedBefore = 0,
  seed = 1,
}) {
  const random = seeded(seed);
  const rules = limits.map(({ policy, ...settings }) => ({ settings, ...policies[policy](settings, latencyMs) }));
  const slots = Math.min(...rules.map((rule) => rule.slots ?? Infinity));
  const ledger = { requests: 0, refused: 0, repeats: 0, peakOpen: 0 };
  const [seen, waiting] = [new Set(), []];
  let [open, working, busyMs, firstAt, lastAt] = [0, 0, 0, undefined, undefined];
  const travel = () => wait(Math.round(networkMs + jitterMs * random()));

  function work() {
    while (waiting.length > 0 && working < slots) {
      const finish = waiting.shift();
      const ms = latencyMs * (1 - spread + spread * (0.25 + 0.75 * Math.min(6, -Math.log(1 - random()))));
      working++;
      busyMs += ms;
      void wait(Math.round(ms)).then(() => {
        working--;
        finish();
        work();
      });
    }
  }

  function admit(now) {
    if (firstAt === undefined)
      for (let count = 0; count < usedBefore; count++) for (const rule of rules) rule.admit(now - phaseMs, 0);
    firstAt ??= now;
    ledger.requests++;
    if (random() < noise[0]) return { status: noise[1], headers: {} };
    for (const rule of rules) {
      const refusal = rule.admit(now, open);
      if (!refusal) continue;
      ledger.refused++;
      const { status = refusal.status, retryAfter } = rule.settings;
      return { status, headers: typeof retryAfter === 'number' ? { 'retry-after': retryAfter } : refusal.headers };
    }
    return undefined;
  }

  async function call(inputs) {
    await travel();
    const refusal = admit(performance.now());
    if (!refusal) {
      if (seen.has(inputs[0])) ledger.repeats++;
      seen.add(inputs[0]);
      ledger.peakOpen = Math.max(ledger.peakOpen, ++open);
      await new Promise((finish) => {
        waiting.push(finish);
        work();
      });
      open--;
      lastAt = performance.now();
    }
    await travel();
    if (refusal) throw errorOf(refusal);
    return inputs;
  }

  /** `efficiency` is the least possible time as a share of the time taken. */
  function report() {
    // By the work that it really took, since a few dozen requests may be far from their mean.
    const leastMs = (rule) => (rule.slots ? busyMs / rule.slots - latencyMs : rule.leastMs(seen.size));
    const efficiency = (Math.max(...rules.map(leastMs)) + latencyMs) / (lastAt - firstAt);
    return { ...ledger, efficiency, refusedShare: ledger.refused / ledger.requests };
  }
  return { call, report };
}

/** Each gives a server, and enough rows to keep it busy for about four minutes. `draw(low, high)` is log-uniform. */
const FAMILIES = {
  'fixed window': ({ draw, pick }) => windowOf('fixedWindow', draw, pick),
  'sliding window': ({ draw, pick }) => windowOf('slidingWindow', draw, pick),
  'sliding window in which refusals count': ({ draw, pick }) =>
    windowOf('slidingWindow', draw, pick, { countsRefused: true }),
  'window that answers 503': ({ draw, pick }) =>
    windowOf(pick('fixedWindow', 'slidingWindow'), draw, pick, { status: 503, retryAfter: false }),
  'deep bucket': ({ draw, pick }) => bucketOf(draw(3, 30), draw(5, 100), { retryAfter: pick(false, false, 1, 5) }),
  'shallow bucket': ({ draw, pick }) => bucketOf(draw(3, 30), draw(0.3, 2), { retryAfter: pick(false, false, 1) }),
  'no burst': ({ draw }) => bucketOf(draw(2, 20), 0),
  'bucket that answers 503, 500 or 403': ({ draw, pick }) =>
    bucketOf(draw(3, 30), draw(0.3, 10), { status: pick(503, 503, 500, 403) }),
  'open requests': ({ draw, pick }) => {
    const [most, spread] = [Math.round(draw(1, 100)), pick(0, 1)];
    const latencyMs = Math.min(3000, Math.max(draw(200, 3000), 60 * most));
    const limit = { policy: 'openRequests', most, status: pick(429, 429, 503), retryAfter: pick(false, false, 1) };
    return { limits: [limit], latencyMs, spread, rows: Math.round((240_000 * most) / latencyMs) };
  },
  queue: ({ draw, pick }) => {
    const slots = Math.round(draw(1, 300));
    const latencyMs = Math.max(draw(300, 8000), 25 * slots);
    return {
      limits: [{ policy: 'queue', slots }],
      ...{ latencyMs, spread: pick(0, 1), rows: Math.round((300_000 * slots) / latencyMs) },
    };
  },
  'rate and window together': ({ draw }) => {
    const limit = Math.round(draw(200, 600));
    const bucket = { policy: 'bucket', perSecond: draw(limit / 20, limit / 8), burst: Math.round(draw(5, 50)) };
    return { limits: [bucket, { policy: 'fixedWindow', limit, periodMs: 60_000 }], rows: 6 * limit };
  },
  'rate and open requests together': ({ draw }) => {
    const { limits, rows } = bucketOf(draw(5, 20), draw(1, 5));
    const most = Math.round(draw(6, 20));
    const latencyMs = (1000 * most * draw(0.5, 2)) / limits[0].perSecond;
    return { limits: [{ policy: 'openRequests', most }, ...limits], latencyMs, spread: 1, rows };
  },
  'queue with random refusals': ({ draw, pick }) => {
    const slots = Math.round(draw(8, 60));
    const noise = [draw(0.005, 0.15), pick(429, 503, 500)];
    return { limits: [{ policy: 'queue', slots }], latencyMs: 100 * slots, spread: pick(0, 1), noise, rows: 3000 };
  },
  'bucket with random errors': ({ draw, pick }) => ({
    ...bucketOf(draw(5, 30), draw(0.5, 10)),
    noise: [draw(0.005, 0.1), pick(503, 500)],
  }),
};

function windowOf(policy, draw, pick, more) {
  const periodMs = 1000 * pick(10, 60, 60, Math.round(draw(3, 50)));
  const limit = Math.round((draw(4, 20) * periodMs) / 1000);
  const rows = limit * Math.max(6, Math.round(240_000 / periodMs));
  return { limits: [{ policy, limit, periodMs, retryAfter: pick(false, true), ...more }], rows };
}

function bucketOf(perSecond, burstSeconds, more) {
  const burst = Math.max(1, Math.round(perSecond * burstSeconds));
  return { limits: [{ policy: 'bucket', perSecond, burst, ...more }], rows: Math.round(240 * perSecond + burst) };
}

export const FAMILY_NAMES = Object.keys(FAMILIES);

export function drawServer(family, seed) {
  const random = seeded(7919 * seed + family.length);
  random();
  const draw = (low, high) => low * (high / low) ** random();
  const pick = (...choices) => choices[Math.floor(choices.length * random())];
  const networkMs = pick(1, draw(5, 40));
  const common = { latencyMs: draw(30, 600), spread: pick(0, 1), networkMs, jitterMs: 2 + networkMs / 5, seed };
  const server = { ...common, ...FAMILIES[family]({ draw, pick }) };
  // A slot stands empty while an answer and the next request travel, which no client can help.
  if (family.includes('open')) server.networkMs = Math.min(networkMs, server.latencyMs / 100);
  return server;
}
