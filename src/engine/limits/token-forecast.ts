import type { Usage } from '../plugin.js';

/** The weight that older requests keep in a running average. */
const DECAY = 0.9;
const ONE_REQUEST = [1];

/** Says what a request will take of each quota, from the plugin's guess and from what earlier requests were billed. */
export class TokenForecast {
  readonly #reservedOutput?: number;
  #estimated = 0;
  #input = 0;
  #requests = 0;
  #output = 0;

  /** `reservedOutput` is what the service counts for a request's output, however little of it is used. */
  constructor(reservedOutput?: number) {
    this.#reservedOutput = reservedOutput;
  }

  /** Requests, all tokens, input tokens and output tokens. Only the first, for a plugin that counts no tokens. */
  unitsOf(estimate: number): readonly number[] {
    if (estimate === 0) return ONE_REQUEST;
    if (this.#requests === 0) return this.#units(estimate, 0);
    return this.#units((estimate * this.#input) / this.#estimated, this.#output / this.#requests);
  }

  /** Returns what the request took. */
  observe(estimate: number, { input, output = 0 }: Usage): readonly number[] | undefined {
    if (input + output === 0) return undefined;
    this.#estimated = DECAY * this.#estimated + estimate;
    this.#input = DECAY * this.#input + input;
    this.#requests = DECAY * this.#requests + 1;
    this.#output = DECAY * this.#output + output;
    return this.#units(input, output);
  }

  #units(input: number, output: number): readonly number[] {
    return [1, input + (this.#reservedOutput ?? output), input, output];
  }
}
