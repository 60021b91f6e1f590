import { BucketlineError } from '../../common/errors.js';
import { parseMilliseconds } from '../../common/option-types.js';
import { clip } from '../../common/text.js';
import { FatalError, InputError, ThrottledError, TransientError } from '../../engine/call-errors.js';
import type { HttpResponse } from '../../net/transport.js';
import type { Secrets } from '../secrets/secrets.js';
import { quotasOf, retryAfterMs } from './quota-headers.js';

const MAX_MESSAGE = 300;

// Matched on codes, since Gemini words a passing limit just as OpenAI words spent credit.
const OUT_OF_MONEY =
  /"(insufficient_quota|credit_balance_exhausted|\w+_(spend|usage)_limit_exceeded|billing_error|billing_hard_limit_reached|enforced_spend_limit_reached)"/;
const BAD_KEY = /"(invalid_api_key|authentication_error|API_KEY_INVALID)"/;
const UNKNOWN_MODEL = /"model_not_found"/;

/** The sentence in an error body, in any provider's shape. */
function messageIn(body: string): string {
  try {
    const json = JSON.parse(body);
    const found = json.error?.message ?? json.message ?? json.error ?? json.detail ?? body;
    return typeof found === 'string' ? found : JSON.stringify(found);
  } catch {
    return /<title>([^<]*)/i.exec(body)?.[1] ?? body;
  }
}

/** `: <a server's words>.` on one short line, with no secret and nothing that a terminal would act on. */
export function quoteServer(words: string, secrets: Secrets): string {
  const said = secrets
    .redact(words)
    .replace(/[\p{Cc}\s]+/gu, ' ')
    .trim();
  const short = said.length > MAX_MESSAGE ? `${clip(said, MAX_MESSAGE)}…` : said;
  return `${short ? `: ${short.toWellFormed()}` : ''}${/[.!?…]$/.test(short) ? '' : '.'}`;
}

/** `HTTP 400: …` */
export const describeResponse = ({ status, body }: HttpResponse, secrets: Secrets): string =>
  `HTTP ${status}${quoteServer(messageIn(body.toString()), secrets)}`;

function throttling({ headers }: HttpResponse, body: string, message: string): Error {
  const [, limit, requested] = /Limit:? (\d+).*?Requested:? (\d+)/.exec(body) ?? [];
  // Waiting cannot help a request that is larger than the whole quota.
  if (Number(requested) > Number(limit)) return new InputError(message);
  const inBody = parseMilliseconds(/"retryDelay":\s*"([^"]+)"/.exec(body)?.[1] ?? '');
  const spent = quotasOf(headers).find((quota) => quota.remaining === 0 && quota.refill === 'at-reset');
  const unit = /"type":\s*"tokens"|tokens per min|\bTPM\b|token rate limit/i.test(body) ? 'tokens' : 'requests';
  return new ThrottledError(message, { unit, retryAfterMs: retryAfterMs(headers) ?? (inBody || spent?.resetMs) });
}

/** Recognizes a response that ends the run, by its status and a pattern in its body. */
export interface FatalErrorRule {
  status?: number;
  pattern: RegExp;
  means: 'no-credit' | 'daily-quota-exhausted' | 'bad-options';
}

export interface EndpointAuth {
  url: URL;
  key?: string;
  keyVariable: string;
  /** The key, and whatever else to mask. */
  secrets: Secrets;
  fatalErrors?: readonly FatalErrorRule[];
}

/** Sorts an answer that is not a success into throttled, transient, the inputs' fault or fatal. */
export function classifyResponse(response: HttpResponse, auth: EndpointAuth): Error {
  const { url, key, keyVariable, fatalErrors } = auth;
  const { status, headers } = response;
  const body = response.body.toString();
  const message = describeResponse(response, auth.secrets);
  const fatal = (what: string, remedy: string): Error => new FatalError(`${url.host} ${what}: ${message}`, { remedy });

  const meaning = fatalErrors?.find((each) => (each.status ?? status) === status && each.pattern.test(body))?.means;
  if (meaning === 'bad-options') return fatal('does not take these options', 'Check --model and the options for it.');
  if (meaning === 'daily-quota-exhausted') {
    const remedy = 'Run the same command again tomorrow; finished work is kept.';
    return new BucketlineError('try-later', `The day's quota at ${url.host} is used up: ${message}`, remedy);
  }
  if (meaning === 'no-credit' || status === 402 || OUT_OF_MONEY.test(body))
    return fatal(
      'has no credit left for this account',
      'Add credit and run the same command again; finished work is kept.',
    );
  const isSpent = headers['retry-after'] !== undefined || headers['x-ratelimit-remaining'] === '0';
  if (status === 429 || (status === 403 && isSpent)) return throttling(response, body, message);
  if (status === 407)
    return fatal('is behind a proxy that refused the request', 'Check the credentials in HTTPS_PROXY or HTTP_PROXY.');
  if (status === 401 || status === 403 || status === 498 || BAD_KEY.test(body))
    return key ? fatal('refused the key', `Check ${keyVariable}.`) : fatal('wants a key', `Set ${keyVariable}.`);
  if (status < 400 || status === 404 || status === 405 || UNKNOWN_MODEL.test(body))
    return fatal(
      `does not serve this model at ${url.pathname}`,
      'Check --model, and that --base-url is the whole base, often ending in /v1.',
    );
  const advice = headers['x-should-retry'];
  const mayPass = advice === 'true' || (advice !== 'false' && (status >= 500 || status === 408 || status === 409));
  if (!mayPass) return new InputError(message);
  // A gateway that gave up waiting does not know whether the work was done.
  const delivery = status === 502 || status === 504 ? 'unanswered' : 'refused';
  return new TransientError(message, { delivery, retryAfterMs: retryAfterMs(headers) });
}
