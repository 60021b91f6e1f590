// What an HTTP answer means, from its status, headers and body. Every plugin's answers go through `judge`.

import type { HttpHeaders } from '../../net/transport.js';

export type Verdict =
  | 'good'
  | 'throttled'
  /** The service's trouble, which may pass. */
  | 'transient'
  /** The service's trouble or the input's. The engine finds out which, from how other inputs fare. */
  | 'unclear'
  /** The same, but if it is not the input's it is the key's. */
  | 'forbidden'
  | 'bad-input'
  /** The batch, or one text in it. */
  | 'too-large'
  | FatalVerdict;

export type FatalVerdict =
  | 'bad-key'
  | 'no-credit'
  | 'account-disabled'
  | 'daily-quota-exhausted'
  | 'bad-options'
  | 'unknown-model'
  | 'unsupported'
  | 'proxy-refused';

export interface Answer {
  /** For an error that a gateway has wrapped in a success, the status inside. */
  status: number;
  headers: HttpHeaders;
  text: string;
}

/** It applies if all its conditions hold. Without `status`, it is for every status that is no success. */
export interface Rule {
  status?: number | readonly number[] | 'any';
  pattern?: RegExp;
  when?(answer: Answer): boolean;
  means: Verdict;
}

// Matched on codes, since Gemini words a passing limit just as OpenAI words spent credit.
const OUT_OF_MONEY =
  /"(insufficient_quota|credit_balance_exhausted|\w+_(spend|usage)_limit_exceeded|billing_error|billing_hard_limit_reached|enforced_spend_limit_reached)"/;
const BAD_KEY_CODE = /"(invalid_api_key|authentication_error|API_KEY_INVALID)"/;
const BAD_KEY_WORDS =
  /(invalid|incorrect|expired|missing|bad|wrong)[ _-]?(api[ _-]?|access[ _-]?)?(key|token|credential)|(key|token|credentials?)\b[^."]{0,30}(invalid|expired|revoked|not valid|disabled|missing)|unauthori[sz]ed|not authenticated|permission_error|unsupported_country/i;
const MODERATED = /moderat|flagged|content.?(policy|filter)|guardrail/i;
/** An error about the input may quote it, so there only a code counts. */
const THROTTLED_CODE = /"(rate_?limit(ed|_?exceeded)|too_many_requests|OVER_QUERY_LIMIT|Throttling(Exception)?)"/i;
const THROTTLED_WORDS = /rate.?limit|too many requests|throttl|slow.?down/i;
const TOO_LARGE =
  /too (long|large|many tokens)|maximum (input|context) length|context.(length|size|window)|exceed\w* (the )?max|must have less than/i;
/** As llama.cpp says it, with a 500. */
const INPUT_TOO_LARGE = /\b(input|prompt|text|batch)\b[^.]{0,30} (is )?too (long|large) (to|for)/i;

/** Waiting cannot help a request that is larger than the whole quota. */
function isAboveQuota({ text }: Answer): boolean {
  const [, limit, requested] = /Limit:? (\d+).*?Requested:? (\d+)/.exec(text) ?? [];
  return Number(requested) > Number(limit);
}

const isSpent = ({ headers }: Answer): boolean =>
  headers['retry-after'] !== undefined || headers['x-ratelimit-remaining'] === '0';
const advises = (advice: string) => (answer: Answer) => answer.headers['x-should-retry'] === advice;

/** In order. */
const COMMON_RULES: readonly Rule[] = [
  { status: 402, means: 'no-credit' },
  { pattern: OUT_OF_MONEY, means: 'no-credit' },
  { status: [403, 429], when: isAboveQuota, means: 'too-large' },
  { status: 429, means: 'throttled' },
  { status: 403, when: isSpent, means: 'throttled' },
  { status: 407, means: 'proxy-refused' },
  { status: [401, 498], means: 'bad-key' },
  { pattern: BAD_KEY_CODE, means: 'bad-key' },
  { pattern: THROTTLED_CODE, means: 'throttled' },
  { status: 403, pattern: MODERATED, means: 'bad-input' },
  { status: [403, 420, 503, 509], pattern: THROTTLED_WORDS, means: 'throttled' },
  { status: 403, pattern: BAD_KEY_WORDS, means: 'bad-key' },
  { status: 403, means: 'forbidden' },
  { status: 501, means: 'unsupported' },
  { status: 413, means: 'too-large' },
  { status: 500, pattern: INPUT_TOO_LARGE, means: 'too-large' },
  { when: advises('true'), means: 'transient' },
  { pattern: TOO_LARGE, when: ({ status }) => status < 500 && status !== 408, means: 'too-large' },
  { when: advises('false'), means: 'bad-input' },
  { status: [420, 424, 500], means: 'unclear' },
  { when: ({ status }) => status >= 500 || status === 408 || status === 409, means: 'transient' },
  { means: 'bad-input' },
];

function applies({ status, pattern, when }: Rule, answer: Answer): boolean {
  if (status === undefined ? answer.status < 300 : status !== 'any' && !hasStatus(status, answer.status)) return false;
  return (pattern?.test(answer.text) ?? true) && (when?.(answer) ?? true);
}

const hasStatus = (wanted: number | readonly number[], status: number): boolean =>
  typeof wanted === 'number' ? wanted === status : wanted.includes(status);

/** `rules` are a provider's or the user's, and come before the common ones. */
export function judge(answer: Answer, rules: readonly Rule[]): Verdict {
  for (const rule of rules) if (applies(rule, answer)) return rule.means;
  return answer.status < 300 ? 'good' : (COMMON_RULES.find((rule) => applies(rule, answer)) as Rule).means;
}
