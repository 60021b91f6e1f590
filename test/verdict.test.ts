import { expect, test } from 'vitest';
import { errorFor } from '../src/plugins/api/api-errors.js';
import { judge } from '../src/plugins/api/verdict.js';
import { Secrets } from '../src/plugins/secrets/secrets.js';

const answerOf = (status, body, headers = {}) => ({ status, headers, text: JSON.stringify(body) });
const said = (message) => ({ error: { message } });

test.each([
  [200, said('Too many requests'), 'good'],
  [429, { error: { code: 'insufficient_quota' } }, 'no-credit'],
  [429, { error: { code: 'project_spend_limit_exceeded' } }, 'no-credit'],
  [429, said('Request too large: Limit 100, Requested 200'), 'too-large'],
  [400, { __type: 'ThrottlingException' }, 'throttled'],
  [400, said('"rate limit" is no valid name'), 'bad-input'],
  [403, said('API rate limit exceeded'), 'throttled'],
  [403, said('This input was flagged by moderation'), 'bad-input'],
  [403, said('The security token included in the request is expired'), 'bad-key'],
  [403, {}, 'forbidden'],
  [401, {}, 'bad-key'],
  [413, {}, 'too-large'],
  [400, said('the request exceeds the available context size'), 'too-large'],
  [500, said('input (902 tokens) is too large to process. increase the physical batch size'), 'too-large'],
  [500, said('The request took too long to process'), 'unclear'],
  [501, said('This server does not support embeddings.'), 'unsupported'],
  [503, {}, 'transient'],
  [503, said('Please reduce your request rate. SlowDown'), 'throttled'],
  [529, {}, 'transient'],
])('HTTP %i with %j is %s', (status, body, verdict) => {
  expect(judge(answerOf(status, body), [])).toBe(verdict);
});

test('given rules come first, and only one for any status sees a success', () => {
  const rules = [
    { pattern: /no/, means: 'bad-options' },
    { status: 'any', pattern: /later/, means: 'throttled' },
  ];
  const verdicts = [answerOf(429, 'no'), answerOf(200, 'no'), answerOf(200, 'later')].map((each) => judge(each, rules));
  expect(verdicts).toEqual(['bad-options', 'good', 'throttled']);
});

test.each([
  [429, { error: { code: 'rate_limit_exceeded', type: 'tokens' } }, {}, { name: 'ThrottledError', unit: 'tokens' }],
  [429, said('would exceed 8,000 output tokens per minute'), {}, { name: 'ThrottledError', unit: 'output-tokens' }],
  [
    429,
    { error: { message: 'You exceeded your current quota', details: [{ retryDelay: '37s' }] } },
    {},
    { name: 'ThrottledError', retryAfterMs: 37_000 },
  ],
  [429, { error: { code: 'insufficient_quota' } }, {}, { name: 'FatalError' }],
  [403, {}, { 'x-ratelimit-remaining': '0', 'x-ratelimit-reset': '9' }, { name: 'ThrottledError', retryAfterMs: 9000 }],
  [403, {}, {}, { name: 'TransientError', fatal: { name: 'FatalError' } }],
  [529, {}, {}, { name: 'TransientError', delivery: 'refused' }],
  [504, {}, {}, { name: 'TransientError', delivery: 'unanswered' }],
  [500, {}, { 'x-should-retry': 'false' }, { name: 'InputError' }],
  [413, {}, {}, { name: 'InputError' }],
])('the error for HTTP %i with %j and %j', (status, body, headers, sorted) => {
  const answer = answerOf(status, body, headers);
  const wording = { url: new URL('http://127.0.0.1/v1/embeddings'), secrets: new Secrets() };
  expect(errorFor(judge(answer, []), answer, wording)).toMatchObject(sorted);
});
