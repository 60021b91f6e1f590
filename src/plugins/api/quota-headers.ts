import { parseMilliseconds } from '../../common/option-types.js';
import type { Quota } from '../../engine/plugin.js';
import type { HttpHeaders } from '../../net/transport.js';

const MINUTE_MS = 60_000;
const WINDOWS_MS = [1000, 10_000, MINUTE_MS, 60 * MINUTE_MS, 24 * 60 * MINUTE_MS];

const textAt = (headers: HttpHeaders, name: string): string | undefined =>
  headers[name]?.toString().trim() || undefined;

/** Azure sends -1 for "not known". Old IETF drafts follow the number with a policy. */
function countOf(text: string | undefined): number | undefined {
  return text !== undefined && /^\d+(\.\d+)?\s*([,;]|$)/.test(text) ? Number.parseFloat(text) : undefined;
}

/** The server's own clock where it differs from ours by more than the Date header's rounding. */
function serverNow(headers: HttpHeaders): number {
  const date = Date.parse(textAt(headers, 'date') ?? '');
  return Math.abs(date - Date.now()) > 2000 ? date : Date.now();
}

/** A wait given as seconds, a duration such as `6m0s`, an epoch in seconds or milliseconds, or a date. */
function waitMsOf(text: string | undefined, headers: HttpHeaders): number | undefined {
  if (text === undefined || text.startsWith('-')) return undefined;
  const number = countOf(text);
  let wait: number;
  if (number === undefined)
    wait = /^[\d.a-z]+$/.test(text) ? parseMilliseconds(text) : Date.parse(text) - serverNow(headers);
  else if (number < 1e9) wait = 1000 * number;
  else wait = (number < 1e12 ? 1000 * number : number) - serverNow(headers);
  return Number.isNaN(wait) ? undefined : Math.max(0, wait);
}

export const retryAfterMs = (headers: HttpHeaders): number | undefined =>
  countOf(textAt(headers, 'retry-after-ms')) ?? waitMsOf(textAt(headers, 'retry-after'), headers);

/**
 * OpenAI's and Anthropic's limits are for a minute, but the same headers carry a day's quota at some services. The
 * time to refill what is used gives the window away, when enough is used for rounding not to matter.
 */
function steadyQuota(unit: Quota['unit'], limit?: number, remaining?: number, resetMs?: number): Quota[] {
  if (!limit) return [];
  const used = limit - (remaining ?? limit);
  const implied = resetMs && used > 0 ? (resetMs * limit) / used : MINUTE_MS;
  const isTrusted = (window: number): boolean => (window > MINUTE_MS ? (resetMs ?? 0) > 2000 : used > limit / 10);
  const fitting = WINDOWS_MS.find((window) => Math.abs(Math.log(implied / window)) < 0.2 && isTrusted(window));
  // With few used, a reset that is really the end of a fixed minute can look like a longer window.
  const isProven = fitting !== undefined && (fitting < MINUTE_MS || (resetMs ?? 0) > MINUTE_MS || limit / used > 1000);
  return [{ unit, refill: 'steady', limit, remaining, resetMs, windowMs: isProven ? fitting : MINUTE_MS }];
}

function providerQuotas(headers: HttpHeaders): Quota[] {
  const read = (unit: Quota['unit'], name: (field: string) => string): Quota[] =>
    steadyQuota(
      unit,
      countOf(textAt(headers, name('limit'))),
      countOf(textAt(headers, name('remaining'))),
      waitMsOf(textAt(headers, name('reset')), headers),
    );
  const anthropic = (['requests', 'tokens', 'input-tokens', 'output-tokens'] as const).flatMap((unit) =>
    read(unit, (field) => `anthropic-ratelimit-${unit}-${field}`),
  );
  // Mistral's and Cerebras's name their window, and have no reset.
  const byMinute = (unit: Quota['unit'], name: string): Quota[] =>
    read(unit, (field) => `x-ratelimit-${field}-${name}-minute`);
  // Anthropic's `tokens` repeats whichever limit is nearest, and so may be for either side alone.
  const hasSides = anthropic.some(({ unit }) => unit === 'input-tokens');
  return [
    ...read('requests', (field) => `x-ratelimit-${field}-requests`),
    ...read('tokens', (field) => `x-ratelimit-${field}-tokens`),
    ...byMinute('requests', 'req'),
    ...byMinute('requests', 'requests'),
    ...byMinute('tokens', 'tokens'),
    ...anthropic.filter(({ unit }) => unit !== 'tokens' || !hasSides),
  ];
}

/** `"min";q=500;w=60, "day";q=9000;w=86400` as a name and parameters for each member. */
function listOf(text: string | undefined): Array<{ name: string; get(key: string): string | undefined }> {
  return (text?.split(',') ?? []).map((member) => {
    const [name, ...parameters] = member.split(';').map((part) => part.trim().replaceAll('"', ''));
    return { name, get: (key) => parameters.find((each) => each.startsWith(`${key}=`))?.slice(key.length + 1) };
  });
}

/** GitHub's style and every IETF draft: a number of requests in a fixed window. */
function windowQuotas(headers: HttpHeaders): Quota[] {
  const field = (name: string): string | undefined =>
    textAt(headers, `ratelimit-${name}`) ??
    textAt(headers, `x-ratelimit-${name}`) ??
    textAt(headers, `x-rate-limit-${name}`) ??
    new RegExp(`(?:^|,)\\s*${name}=(\\d+)`).exec(textAt(headers, 'ratelimit') ?? '')?.[1];

  const policies = [...listOf(textAt(headers, 'ratelimit-policy')), ...listOf(field('limit'))]
    .filter((policy) => (policy.get('qu') ?? 'requests') === 'requests')
    .map((policy) => ({ limit: countOf(policy.get('q') ?? policy.name), windowMs: 1000 * Number(policy.get('w')) }))
    .filter((policy): policy is { limit: number; windowMs: number } => !!policy.limit && policy.windowMs > 0);
  // Of the windows that are short enough to pace by, the slowest binds.
  const short = policies.filter((policy) => policy.windowMs <= 2 * MINUTE_MS);
  const [policy] = (short.length > 0 ? short : policies).sort((a, b) => a.limit / a.windowMs - b.limit / b.windowMs);
  const [scarcest] = listOf(textAt(headers, 'ratelimit'))
    .filter((member) => countOf(member.get('r')) !== undefined)
    .sort((a, b) => Number(a.get('r')) - Number(b.get('r')));

  const limit = policy?.limit ?? countOf(field('limit'));
  const remaining = countOf(scarcest?.get('r') ?? field('remaining'));
  if (limit === undefined && remaining === undefined) return [];
  const resetMs = waitMsOf(scarcest?.get('t') ?? field('reset'), headers);
  return [{ unit: 'requests', refill: 'at-reset', limit, windowMs: policy?.windowMs, remaining, resetMs }];
}

/** The time until a window that is used up begins again. */
export const untilResetMs = (headers: HttpHeaders): number | undefined =>
  quotasOf(headers).find((quota) => quota.remaining === 0 && quota.refill === 'at-reset')?.resetMs;

function mentionsLimits(headers: HttpHeaders): boolean {
  for (const name in headers) if (name.includes('limit')) return true;
  return false;
}

export function quotasOf(headers: HttpHeaders): Quota[] {
  if (!mentionsLimits(headers)) return [];
  const quotas = providerQuotas(headers);
  return quotas.some((quota) => quota.unit === 'requests') ? quotas : [...quotas, ...windowQuotas(headers)];
}
