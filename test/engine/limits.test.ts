import fc from 'fast-check';
import { expect, test } from 'vitest';
import { distinct, quotaService, seeded, simulate, wait } from '../helpers/simulation.js';

const check = (numRuns, ...property) => fc.assert(fc.asyncProperty(...property), { seed: 7, numRuns });
const rates = fc.integer({ min: 2, max: 60 });
const latencies = fc.integer({ min: 5, max: 2000 });

test('a stated rate is used up and never exceeded, whatever the latency', () =>
  check(8, rates, latencies, async (rate, latency) => {
    const service = quotaService({ rateAt: () => rate, latency });
    await simulate({ inputs: distinct(rate * 30), call: service.call, settings: { rates: { requests: rate } } });
    expect(service.report().quotaUsed).toBeGreaterThan(0.95);
    // Evenly: no half second holds more than its share.
    const halves = Array.from({ length: 120 }, (_, step) => service.rateBetween(step / 4, step / 4 + 0.5) / 2);
    expect(Math.max(...halves)).toBeLessThanOrEqual(0.55 * rate + 1);
    expect(service.ledger.throttled).toBe(0);
  }));

test('an announced rate is used up with no flag', () =>
  check(8, rates, fc.integer({ min: 5, max: 900 }), async (rate, latency) => {
    const service = quotaService({ rateAt: () => rate, latency, announce: true });
    await simulate({ inputs: distinct(rate * 40), call: service.call });
    expect(service.report()).toMatchObject({ quotaUsed: expect.toSatisfy((used) => used > 0.95), throttledShare: 0 });
  }));

test('a token quota is used up even when the estimates are far off', () =>
  check(8, fc.constantFrom(0.4, 1, 2.5), fc.integer(), async (error, seed) => {
    const random = seeded(seed);
    const inputs = distinct(1200).map((text) => text.padEnd(10 + 1000 * random(), '.'));
    const service = quotaService({
      rateAt: () => 10_000,
      latency: 200,
      announce: true,
      unit: 'tokens',
      tokensOf: (text) => text.length,
    });
    const meter = { estimate: (text) => text.length * error, atMost: (text) => ({ input: text.length }) };
    await simulate({ inputs, call: service.call, plugin: { meter }, settings: { batchSize: 5 } });
    expect(service.report().quotaUsed).toBeGreaterThan(0.95);
    expect(service.report().throttledShare).toBeLessThan(0.02);
  }));

test('an unannounced rate is found by probing', () =>
  check(
    12,
    fc.integer({ min: 10, max: 40 }),
    fc.integer({ min: 20, max: 300 }),
    fc.boolean(),
    fc.constantFrom(1, null),
    fc.double({ min: 0, max: 1, noNaN: true }),
    async (rate, latency, fixedWindow, retryAfter, phase) => {
      const service = quotaService({ rateAt: () => rate, latency, fixedWindow, retryAfter, phase });
      await simulate({ inputs: distinct(rate * 60), call: service.call });
      expect(service.report().quotaUsed).toBeGreaterThan(fixedWindow ? 0.85 : 0.95);
      expect(service.report().throttledShare).toBeLessThan(0.03);
    },
  ));

test('a service that allows no burst at all is not taken for a slow one', async () => {
  const service = quotaService({ rateAt: () => 50, latency: 20, burst: 1 / 50, retryAfter: null });
  await simulate({ inputs: distinct(1500), call: service.call });
  expect(service.report().quotaUsed).toBeGreaterThan(0.75);
});

test("a minute's window that says when it ends is filled each minute", async () => {
  const service = quotaService({ rateAt: () => 5, latency: 100, burst: 60, fixedWindow: true, retryAfter: 'exact' });
  await simulate({ inputs: distinct(1600), call: service.call });
  expect(service.rateBetween(0, 300)).toBeGreaterThan(4.7);
  expect(service.report().throttledShare).toBeLessThan(0.03);
});

test.each([
  ['announced', true],
  ['unannounced', false],
])('an %s quota that shrinks and then grows is followed', async (_, announce) => {
  const service = quotaService({
    rateAt: (seconds) => (seconds < 20 ? 30 : seconds < 80 ? 6 : 30),
    latency: 100,
    announce,
  });
  await simulate({ inputs: distinct(4000), call: service.call });
  expect(service.rateBetween(30, 80)).toBeGreaterThan(0.9 * 6);
  expect(service.rateBetween(announce ? 85 : 170, announce ? 100 : 180)).toBeGreaterThan(0.9 * 30);
  expect(service.report().throttledShare).toBeLessThan(0.02);
});

test('a stated rate that is too high gives way to refusals', async () => {
  const service = quotaService({ rateAt: () => 10, latency: 100 });
  await simulate({ inputs: distinct(600), call: service.call, settings: { rates: { requests: 50 } } });
  expect(service.report().quotaUsed).toBeGreaterThan(0.93);
  expect(service.report().throttledShare).toBeLessThan(0.03);
});

test('a shard takes its share of an announced quota', async () => {
  const service = quotaService({ rateAt: () => 40, latency: 100, announce: true });
  await simulate({ inputs: distinct(200), call: service.call, settings: { share: 1 / 4 } });
  expect(service.rateBetween(2, 18)).toBeCloseTo(10, 0);
});

test("an hour's allowance is spent at once, and a long wait for the next ends the run", async () => {
  let left = 50;
  async function call(inputs, context) {
    const remaining = --left;
    await wait(100);
    context.reportQuotas([{ unit: 'requests', refill: 'at-reset', limit: 50, remaining, resetMs: 3_000_000 }]);
    return inputs;
  }
  const { stoppedBy, enriched, seconds } = await simulate({ inputs: distinct(80), call });
  expect([stoppedBy.code, enriched, left]).toEqual(['try-later', 50, 0]);
  expect(seconds).toBeLessThan(5);
});

test('concurrency grows into the hundreds while answers stay fast, even when their latency varies', async () => {
  const random = seeded(1);
  const service = quotaService({ rateAt: () => 1e6, latency: () => 200 + 4000 * random() ** 2 });
  const { seconds } = await simulate({ inputs: distinct(3000), call: service.call });
  expect(service.ledger.peakInFlight).toBeGreaterThan(400);
  expect(seconds).toBeLessThan(20);
});

test('concurrency stays low at a server that only queues more calls', async () => {
  const service = quotaService({ rateAt: () => 1e6, latency: (inFlight) => 500 * Math.max(1, inFlight / 2) });
  const { seconds } = await simulate({ inputs: distinct(1000), call: service.call });
  expect(service.ledger.peakInFlight).toBeLessThan(40);
  expect(seconds).toBeLessThan(1.1 * 250);
});

test('batches grow under a scarce request quota, and shrink under a scarce token quota', async () => {
  const sizes = new Set();
  const call = async (inputs) => sizes.add(inputs.length) && inputs;
  const plugin = { batch: { size: 10, maxSize: 50 }, meter: { estimate: () => 100, atMost: () => ({ input: 100 }) } };
  await simulate({ inputs: distinct(100), call, plugin, settings: { rates: { requests: 1 } } });
  await simulate({ inputs: distinct(100), call, plugin, settings: { rates: { tokens: 400 } } });
  expect([...sizes]).toEqual([50, 4]);
});
