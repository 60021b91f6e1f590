// The rules that the flags of `http` add to the common ones.

import { tryOr, usageError } from '../../common/errors.js';
import { type Json, parseJson } from '../../common/json.js';
import type { Answer, Rule } from '../api/verdict.js';
import { type Condition, findUnexpected, holdsForAny, isAbsent, parseCondition } from './conditions.js';
import { type JsonPath, valueAt } from './json-path.js';
import type { HttpOptions } from './request-template.js';

/** A refusal is short, and data may hold anything. */
const MAX_REFUSAL_LENGTH = 2000;
const MAY_BE_REFUSAL = /429|limit|exhausted|throttled/i;
const CODES = 'OVER_QUERY_LIMIT|RESOURCE_EXHAUSTED|RATE_LIMITED|THROTTLED|rate_limit_exceeded|ratelimited';
/** How well-known services and gateways say 429 in a success. */
const KNOWN_THROTTLING = [
  `error.code=429|${CODES}`,
  `error.status=429|${CODES}`,
  'status=OVER_QUERY_LIMIT',
  `error=${CODES}`,
  `errors[*].type=${CODES}`,
  `errors[*].extensions.code=${CODES}`,
].map((text) => parseCondition(text, ''));

const jsonIn = (text: string): Json | undefined => tryOr(() => parseJson(text));

export class AnswerRules {
  readonly rules: Rule[];
  readonly #expected: Condition[];
  readonly #throttling: Condition[];
  readonly #results?: JsonPath;
  readonly #knowsThrottling: boolean;

  /** `results` is where a batch's answer has its list. `hasOwnHost` is false if the rows choose the host. */
  constructor(options: HttpOptions, results: JsonPath | undefined, hasOwnHost: boolean) {
    const { nullOn = [], failOn = [], expect = [], throttledIf = [] } = options;
    const both = nullOn.find((status) => failOn.includes(status));
    if (both) throw usageError(`--null-on and --fail-on both have ${both}.`, 'Give it to one of them.');
    this.#expected = expect.map((text) => parseCondition(text, '--expect'));
    this.#throttling = throttledIf.map((text) => parseCondition(text, '--throttled-if'));
    this.#results = results;
    this.#knowsThrottling = hasOwnHost;
    this.rules = [
      { status: 'any', when: (answer) => this.#isThrottled(answer), means: 'throttled' },
      { status: nullOn, means: 'good' },
      { status: failOn, means: 'bad-input' },
    ];
  }

  get checksBody(): boolean {
    return this.#expected.length + this.#throttling.length > 0;
  }

  /**
   * Why the answer for one row is none, if it is none. In a batch that is the row's result, and an expected value that
   * it lacks is looked for in the `whole` answer, which is not stored.
   */
  findFault(text: string, whole?: Json): string | undefined {
    if (!this.checksBody) return this.#isKnownThrottling(text) ? 'The answer is a refusal' : undefined;
    const json = jsonIn(text);
    const throttling = this.#throttling.find((condition) => holdsForAny(json, condition));
    if (throttling) return `The answer matches --throttled-if at ${throttling.path}`;
    for (const condition of this.#expected) {
      const isOutside = !!this.#results && isAbsent(json, condition);
      const unexpected =
        isOutside && whole === undefined ? undefined : findUnexpected(isOutside ? whole : json, condition);
      if (unexpected) return `The answer is not what --expect asks for: ${unexpected}`;
    }
    return undefined;
  }

  #isThrottled({ status, text }: Answer): boolean {
    if (status < 300 && this.#isKnownThrottling(text)) return true;
    if (this.#throttling.length === 0) return false;
    const json = jsonIn(text);
    const results = this.#results && valueAt(json, this.#results);
    const matches = (each: Json | undefined): boolean =>
      this.#throttling.some((condition) => holdsForAny(each, condition));
    return matches(json) || (Array.isArray(results) && results.length > 0 && results.every(matches));
  }

  /** What the user expects is an answer, whatever it looks like. */
  #isKnownThrottling(text: string): boolean {
    if (!this.#knowsThrottling || text.length > MAX_REFUSAL_LENGTH || !MAY_BE_REFUSAL.test(text)) return false;
    const json = jsonIn(text);
    const isExpected = this.#expected.length > 0 && !this.#expected.some((each) => findUnexpected(json, each));
    return !isExpected && KNOWN_THROTTLING.some((condition) => holdsForAny(json, condition));
  }
}
