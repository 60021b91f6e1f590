import { FatalError, InputError } from '../../engine/call-errors.js';

/** Keeps a column's vectors to one length. A server can change the model behind a name, and this is the one sign of it. */
export class VectorLength {
  readonly #wanted?: number;
  #length?: number;
  #hasServerAgreed = false;

  /** `wanted` is the length that the server is asked for. */
  constructor(wanted?: number) {
    this.#wanted = wanted;
  }

  /** For a vector in the cache or in an earlier output. */
  checkStored(length: number): void {
    this.#length ??= length;
    if (length !== this.#length) throw this.#changed(length);
  }

  /** For a vector from the server. Once it has given a right one, a wrong one fails only its row. */
  checkFresh(length: number): Error | undefined {
    if (this.#wanted && !this.#hasServerAgreed && length !== this.#wanted) {
      const remedy = 'Leave out --dimensions, or choose a model that can shorten its vectors.';
      throw new FatalError(`The server gave ${length} dimensions where ${this.#wanted} were asked for.`, { remedy });
    }
    if (!this.#hasServerAgreed) this.checkStored(length);
    this.#hasServerAgreed = true;
    if (length === this.#length) return undefined;
    return new InputError(`The embedding has ${length} dimensions, where others have ${this.#length}.`);
  }

  #changed(length: number): FatalError {
    return new FatalError(
      `Some vectors of this job have ${this.#length} dimensions and others ${length}, so the server has changed its model.`,
      { remedy: 'Add --refresh to embed every row with the model that it has now.' },
    );
  }
}
