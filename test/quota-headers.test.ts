import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { quotasOf, retryAfterMs } from '../src/plugins/api/quota-headers.js';

const NOW = Date.parse('2026-01-01T00:00:00Z');
beforeEach(() => void vi.useFakeTimers({ now: NOW }));
afterEach(() => void vi.useRealTimers());

const openai = (unit, limit, remaining, reset) => ({
  [`x-ratelimit-limit-${unit}`]: limit,
  [`x-ratelimit-remaining-${unit}`]: remaining,
  [`x-ratelimit-reset-${unit}`]: reset,
});

test.each([
  [
    'OpenAI',
    { ...openai('requests', '3000', '2999', '20ms'), ...openai('tokens', '1000000', '999000', '60ms') },
    [
      { unit: 'requests', limit: 3000, windowMs: 60_000, resetMs: 20 },
      { unit: 'tokens', limit: 1e6, windowMs: 60_000 },
    ],
  ],
  [
    "a day's quota under OpenAI's names",
    openai('requests', '14400', '14370', '2m59.56s'),
    [{ limit: 14_400, windowMs: 86_400_000 }],
  ],
  [
    'a fixed minute that only looks like an hour',
    openai('requests', '60', '59', '59s'),
    [{ limit: 60, windowMs: 60_000 }],
  ],
  ['Azure, knowing nothing', openai('tokens', '-1', '-1', '0'), []],
  [
    'Anthropic',
    {
      'anthropic-ratelimit-requests-limit': '50',
      'anthropic-ratelimit-requests-remaining': '49',
      'anthropic-ratelimit-requests-reset': '2026-01-01T00:00:01Z',
      'anthropic-ratelimit-input-tokens-limit': '40000',
      'anthropic-ratelimit-output-tokens-limit': '8000',
      'anthropic-ratelimit-tokens-limit': '8000',
    },
    [
      { unit: 'requests', limit: 50, windowMs: 60_000, resetMs: 1000 },
      { unit: 'input-tokens', limit: 40_000 },
      { unit: 'output-tokens', limit: 8000 },
    ],
  ],
  [
    'GitHub',
    { 'x-ratelimit-limit': '5000', 'x-ratelimit-remaining': '12', 'x-ratelimit-reset': String(NOW / 1000 + 900) },
    [{ refill: 'at-reset', limit: 5000, remaining: 12, resetMs: 900_000 }],
  ],
  [
    'IETF 08',
    { 'ratelimit-policy': '"sec";q=20;w=1, "min";q=500;w=60, "day";q=9000;w=86400', ratelimit: '"min";r=12;t=8' },
    [{ limit: 500, windowMs: 60_000, remaining: 12, resetMs: 8000 }],
  ],
  [
    'IETF 07',
    { ratelimit: 'limit=500, remaining=12, reset=8', 'ratelimit-policy': '500;w=60' },
    [{ limit: 500, windowMs: 60_000, remaining: 12, resetMs: 8000 }],
  ],
  [
    'IETF 06',
    { 'ratelimit-limit': '500', 'ratelimit-remaining': '12', 'ratelimit-reset': '8' },
    [{ limit: 500, remaining: 12, resetMs: 8000 }],
  ],
  [
    'Mistral',
    {
      'x-ratelimit-limit-req-minute': '50',
      'x-ratelimit-remaining-req-minute': '49',
      'x-ratelimit-limit-tokens-minute': '50000',
    },
    [
      { unit: 'requests', limit: 50, remaining: 49, windowMs: 60_000 },
      { unit: 'tokens', limit: 50_000, windowMs: 60_000 },
    ],
  ],
  ['nonsense', { 'x-ratelimit-limit': 'lots', ratelimit: ';;,' }, []],
])('quota headers: %s', (_, headers, quotas) => {
  expect(quotasOf(headers)).toMatchObject(quotas);
});

test.each([
  [{ 'retry-after': '7' }, 7000],
  [{ 'retry-after': '7', 'retry-after-ms': '12.5' }, 12.5],
  [{ 'retry-after': 'Thu, 01 Jan 2026 00:00:30 GMT' }, 30_000],
  [{ 'retry-after': 'Thu, 01 Jan 2026 01:00:30 GMT', date: 'Thu, 01 Jan 2026 01:00:00 GMT' }, 30_000],
  [{ 'retry-after': 'soon' }, undefined],
])('Retry-After: %j', (headers, ms) => {
  expect(retryAfterMs(headers)).toBe(ms);
});
