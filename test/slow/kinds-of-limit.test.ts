// The limiter is told nothing, and meets servers that are drawn from seeded families. LIMIT_SEEDS=40 draws more of each.
import { expect, test } from 'vitest';
import { ThrottledError } from '../../src/engine/call-errors.js';
import { drawServer, FAMILY_NAMES, limitedService } from '../helpers/limited-service.js';
import { distinct, simulate, wait } from '../helpers/simulation.js';

const SEEDS = Array.from({ length: Number(process.env.LIMIT_SEEDS ?? 3) }, (_, index) => 101 + index);
const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

async function tryServer(server, more) {
  const service = limitedService(server);
  const result = await simulate({ inputs: distinct(server.rows), call: service.call, ...more });
  return { ...result, ...service.report() };
}

test.each(FAMILY_NAMES)('%s', async (family) => {
  const results = [];
  for (const seed of SEEDS) results.push(await tryServer(drawServer(family, seed)));
  for (const { stoppedBy, failed, repeats, efficiency, refusedShare } of results) {
    expect([stoppedBy, failed, repeats]).toEqual([undefined, 0, 0]);
    expect(efficiency).toBeGreaterThan(0.6);
    expect(refusedShare).toBeLessThan(0.08);
  }
  expect(median(results.map((each) => each.efficiency))).toBeGreaterThan(0.8);
  expect(median(results.map((each) => each.refusedShare))).toBeLessThan(0.04);
});

test.each([1, 2])('a server with %i slots and answers of half the timeout is never timed out', async (slots) => {
  const server = { limits: [{ policy: 'queue', slots }], latencyMs: 30_000, rows: 40 };
  expect(await tryServer(server)).toMatchObject({
    enriched: 40,
    retries: 0,
    efficiency: expect.toSatisfy((each) => each > 0.95),
  });
});

test('calls that are sent together are not timed out at a server that takes them in reverse', async () => {
  let position = 10;
  const call = (inputs) => wait(20_000 * position--).then(() => inputs);
  const settings = { concurrency: 10, timeoutMs: 60_000 };
  expect(await simulate({ inputs: distinct(10), call, settings })).toMatchObject({ enriched: 10, requests: 10 });
});

test('a call that hangs while later ones are answered is timed out on time', async () => {
  const started = [];
  const call = async (inputs) => {
    if (inputs[0] === 'text 20') started.push(performance.now());
    await wait(inputs[0] === 'text 20' && started.length === 1 ? 1e9 : 100);
    return inputs;
  };
  await simulate({ inputs: distinct(5000), call, settings: { concurrency: 4 } });
  // Those sent within a second of it still count.
  expect(started[1] - started[0]).toSatisfy((ms) => ms > 60_000 && ms < 62_000);
});

test.each([
  ['a rate', { policy: 'bucket', perSecond: 10, burst: 5, status: 503 }],
  ['a window', { policy: 'slidingWindow', limit: 100, periodMs: 60_000 }],
  ['open requests', { policy: 'openRequests', most: 6 }],
])('a run that starts from what the last one learned of %s is hardly refused', async (_, limit) => {
  const server = { limits: [limit], latencyMs: 400, spread: 1 };
  const [first, cold] = [await tryServer({ ...server, rows: 600 }), await tryServer({ ...server, rows: 150 })];
  const warm = await tryServer({ ...server, rows: 150 }, { learned: first.learned });
  expect(warm.refused).toBeLessThanOrEqual(cold.refused / 2);
  expect(warm.efficiency).toBeGreaterThan(0.85);
});

test('limits that were learned and are gone slow a run only briefly', async () => {
  const learned = { requests: { rate: 2, window: { units: 20, ms: 60_000 } }, open: 2 };
  const { seconds } = await tryServer({ limits: [{ policy: 'queue', slots: 20 }], rows: 12_000 }, { learned });
  expect(seconds).toBeLessThan(2.5 * 60);
});

test('input and output tokens are each kept under their own quota', async () => {
  const [perSecond, billed] = [{ input: 10_000, output: 500 }, []];
  async function call(inputs, context) {
    await wait(1000);
    billed.push(performance.now());
    context.reportQuotas(
      Object.entries(perSecond).map(([side, rate]) => ({
        unit: `${side}-tokens`,
        refill: 'steady',
        limit: 60 * rate,
        windowMs: 60_000,
      })),
    );
    context.reportUsage({ input: 100, output: 50 });
    return inputs;
  }
  const meter = { estimate: () => 100, atMost: () => ({ input: 100, output: 1000 }) };
  await simulate({ inputs: distinct(600), call, plugin: { meter } });
  expect((1000 * 500) / (billed[599] - billed[99])).toBeCloseTo(10, 0);
});

test('a batch that no window has room for is split, and its size is learned', async () => {
  let refusals = 0;
  async function call(inputs) {
    await wait(50);
    if (inputs.length <= 16) return inputs;
    refusals++;
    throw new ThrottledError('Your limit is 2K tokens a minute.', { retryAfterMs: 1000 });
  }
  const { enriched, seconds } = await simulate({ inputs: distinct(5000), call, settings: { batchSize: 256 } });
  expect([enriched, refusals < 40, seconds < 60]).toEqual([5000, true, true]);
});

test('a row that is always throttled fails, and holds up no other', async () => {
  const call = (inputs) =>
    wait(50).then(() => (inputs[0] === 'text 9' ? Promise.reject(new ThrottledError('No.')) : inputs));
  expect(await simulate({ inputs: distinct(3000), call })).toMatchObject({
    stoppedBy: undefined,
    enriched: 2999,
    failed: 1,
  });
});
