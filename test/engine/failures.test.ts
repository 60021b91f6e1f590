import fc from 'fast-check';
import { expect, test } from 'vitest';
import { InputError, ThrottledError, TransientError, UnclearError } from '../../src/engine/call-errors.js';
import { distinct, seeded, simulate, wait } from '../helpers/simulation.js';

const answersOf = (outcomes) => outcomes.map((outcome) => outcome.values?.[0] ?? outcome.kind);
const refused = () => new TransientError('HTTP 503.', { delivery: 'refused' });
const unreachable = () => new TransientError('Cannot reach it.', { delivery: 'unreachable' });

/** A service that works, except from `from` to `to` seconds after the first call. */
function outage(from, to, fault) {
  let started;
  const ledger = { failedCalls: 0 };
  async function call(inputs) {
    started ??= performance.now();
    const seconds = (performance.now() - started) / 1000;
    await wait(50);
    if (seconds < from || seconds >= to) return inputs;
    ledger.failedCalls++;
    throw fault();
  }
  return { call, ledger };
}

test('under any mix of faults each row gets its own answer, once, and only guilty rows fail', () =>
  fc.assert(
    fc.asyncProperty(
      fc.array(fc.option(fc.nat(150)), { maxLength: 400, size: 'max' }),
      fc.integer({ min: 1, max: 40 }),
      fc.integer(),
      async (ids, batchSize, seed) => {
        const random = seeded(seed);
        const inputs = ids.map((id) => (id === null ? null : `${id % 29 === 0 ? 'poison' : 'text'} ${id}`));
        const billed = [];
        async function call(batch) {
          const dice = random();
          await wait(dice < 0.02 ? 1e6 : 100 * random());
          if (dice < 0.17) throw dice < 0.1 ? refused() : new TransientError('Cut.');
          if (dice < 0.2) throw new ThrottledError('Slow down.');
          if (batch.some((text) => text.startsWith('poison'))) throw new InputError('No.');
          billed.push(...batch);
          return batch;
        }
        const result = await simulate({ inputs, call, settings: { batchSize, timeoutMs: 1000 } });
        expect(answersOf(result.outcomes)).toEqual(
          inputs.map((text) => (text === null ? 'skipped' : text.startsWith('poison') ? 'failed' : text)),
        );
        expect(billed.sort()).toEqual([...new Set(inputs.filter((text) => text?.startsWith('text')))].sort());
        expect([result.enriched, result.enriched + result.cached + result.skipped + result.failed]).toEqual([
          billed.length,
          inputs.length,
        ]);
      },
    ),
    { seed: 3, numRuns: 40 },
  ));

test.each([
  ['refuses connections', unreachable],
  ['answers 503', refused],
])('no row fails when the server %s for four minutes', async (_, fault) => {
  const service = outage(1, 241, fault);
  const { outcomes } = await simulate({ inputs: distinct(2000), call: service.call });
  expect(answersOf(outcomes)).toEqual(distinct(2000));
  // It is probed, not hammered.
  expect(service.ledger.failedCalls).toBeLessThan(200);
});

test('an outage that lasts stops the run after five minutes, with no row failed', async () => {
  const { stoppedBy, failed, seconds } = await simulate({ inputs: distinct(2000), call: outage(1, 1e9, refused).call });
  expect([stoppedBy.code, failed, Math.round(seconds / 60)]).toEqual(['failed', 0, 5]);
});

test.each([1, 3, 500])('a server that has only ever answered 503 fails none of %i rows', async (rows) => {
  const { stoppedBy, failed, seconds } = await simulate({ inputs: distinct(rows), call: outage(0, 1e9, refused).call });
  expect([stoppedBy?.message, failed]).toEqual([expect.stringContaining('has not answered any request'), 0]);
  expect(seconds).toBeLessThan(70);
});

test('throttling that lets nothing through ends as "try later"', async () => {
  const service = outage(0, 1e9, () => new ThrottledError('No.', { retryAfterMs: 1000 }));
  const { stoppedBy, failed, seconds } = await simulate({ inputs: distinct(50), call: service.call });
  expect([stoppedBy.code, failed, Math.round(seconds / 60)]).toEqual(['try-later', 0, 5]);
  expect(service.ledger.failedCalls).toBeLessThan(150);
});

test('a row that crashes the server is isolated', async () => {
  const call = async (inputs) => (inputs.includes('text 70') ? Promise.reject(refused()) : inputs);
  const { outcomes, seconds } = await simulate({ inputs: distinct(128), call, settings: { batchSize: 64 } });
  expect(answersOf(outcomes)).toEqual(distinct(128).with(70, 'failed'));
  expect(seconds).toBeLessThan(150);
});

test.each([
  ['among others', 60, 1, 30],
  ['that is the last', 60, 1, 59],
  ['in a batch', 1000, 256, 700],
  ['in the only batch', 60, 256, 30],
])('a row %s that always gets a 500 costs seconds', async (_, rows, batchSize, bad) => {
  const call = (inputs) =>
    wait(50).then(() => (inputs.includes(`text ${bad}`) ? Promise.reject(new UnclearError('HTTP 500.')) : inputs));
  const { outcomes, seconds } = await simulate({ inputs: distinct(rows), call, settings: { batchSize } });
  expect(answersOf(outcomes)).toEqual(distinct(rows).with(bad, 'failed'));
  expect(seconds).toBeLessThan(10);
});

test.each([10, 2000])('no row of %i fails when every request gets a 500 for half a minute', async (rows) => {
  const { call } = outage(0.12, 30, () => new UnclearError('HTTP 500.'));
  expect(answersOf((await simulate({ inputs: distinct(rows), call })).outcomes)).toEqual(distinct(rows));
});

test.each([false, true])(
  'a stretch of rows that crash the server is not taken for an outage (rerun: %s)',
  async (isRerun) => {
    const isBad = (text) => Number(text.slice(5)) >= (isRerun ? 0 : 50) && Number(text.slice(5)) < 150;
    const call = (inputs) => wait(20).then(() => (isBad(inputs[0]) ? Promise.reject(refused()) : inputs));
    const { outcomes, stoppedBy } = await simulate({ inputs: distinct(400), call, hadGoodAnswer: isRerun });
    expect(stoppedBy).toBeUndefined();
    expect(answersOf(outcomes)).toEqual(distinct(400).map((text) => (isBad(text) ? 'failed' : text)));
  },
);

test('a server that stalls from the start stops the run within three timeouts', async () => {
  const { stoppedBy, failed, seconds } = await simulate({ inputs: distinct(100), call: () => new Promise(() => {}) });
  expect([stoppedBy.code, failed, seconds < 180]).toEqual(['failed', 0, true]);
});

test('twenty rows that fail alike stop a job that has never worked, and only such a job', async () => {
  const call = (inputs) => Promise.reject(new InputError(`Bad parameter, for ${inputs[0]}.`));
  const fresh = await simulate({ inputs: distinct(5000), call, settings: { batchSize: 256 } });
  expect(fresh.stoppedBy.message).toMatch(/^20 rows failed alike/);
  expect(fresh.requests).toBeLessThan(100);
  expect(await simulate({ inputs: distinct(50), call, hadGoodAnswer: true })).toMatchObject({
    stoppedBy: undefined,
    failed: 50,
  });
});

test('a host that comes from the data fails its own rows', async () => {
  const call = async (inputs) => (inputs[0] === 'text 0' ? inputs : Promise.reject(unreachable()));
  expect(
    await simulate({ inputs: distinct(40), call, plugin: { hostPerInput: true }, settings: { retries: 1 } }),
  ).toMatchObject({ enriched: 1, failed: 39 });
});

test('a budget is never overshot, and is nearly used, even when answers are lost', () =>
  fc.assert(
    fc.asyncProperty(
      fc.integer({ min: 500, max: 5000 }),
      fc.integer({ min: 1, max: 30 }),
      fc.constantFrom(0, 0.2),
      fc.integer(),
      async (maxCost, batchSize, lost, seed) => {
        const random = seeded(seed);
        let spent = 0;
        async function call(inputs, context) {
          const tokens = inputs.reduce((sum) => sum + 5 + Math.floor(16 * random()), 0);
          spent += tokens;
          await wait(100 * random());
          if (random() < lost) throw new TransientError('Cut.');
          context.reportUsage({ input: tokens });
          return inputs;
        }
        const meter = { estimate: () => 5, atMost: () => ({ input: 20 }) };
        const { stoppedBy } = await simulate({
          inputs: distinct(1000),
          call,
          plugin: { meter },
          settings: { batchSize, maxCost, price: { input: 1e6 } },
        });
        expect(stoppedBy.code).toBe('try-later');
        expect(spent).toBeLessThanOrEqual(maxCost);
        expect(spent).toBeGreaterThan(lost ? maxCost / 2 : maxCost - 20);
      },
    ),
    { seed: 5, numRuns: 30 },
  ));

test('nothing is sent whose answer would come after the deadline', async () => {
  const ends = [];
  const call = (inputs) => wait(3000).then(() => ends.push(performance.now()) && inputs);
  const { stoppedBy, enriched, requests } = await simulate({
    inputs: distinct(5000),
    call,
    settings: { deadline: { at: 30_000, text: '30s' } },
  });
  expect([stoppedBy.code, enriched]).toEqual(['try-later', requests]);
  expect(ends.at(-1)).toSatisfy((at) => at > 25_000 && at <= 30_000);
});
