import { free } from '../../common/memory.js';
import { TransientError } from '../../engine/call-errors.js';
import type { CallContext } from '../../engine/plugin.js';
import { type Account, describeAnswer, errorOf } from './api-errors.js';
import { createDispatcher } from './dispatcher.js';
import { exchange } from './exchange.js';
import { quotasOf } from './quota-headers.js';

/** Above the largest batch of the longest vectors, written out as decimals. */
const MAX_ANSWER_BYTES = 256_000_000;

/** Posts JSON to one endpoint of a model provider. Redirects are not followed, so the key goes nowhere else. */
export class ApiClient {
  readonly #account: Account;
  readonly #headers: Record<string, string>;
  readonly #dispatcher = createDispatcher();

  constructor({ headers, ...account }: Account & { headers: Record<string, string> }) {
    this.#account = account;
    this.#headers = {
      'content-type': 'application/json',
      accept: 'application/json',
      'user-agent': 'bucketline',
      ...headers,
    };
  }

  async post(body: object, context: CallContext): Promise<object> {
    const outgoing = { url: this.#account.url, method: 'POST', headers: this.#headers, body: JSON.stringify(body) };
    const answer = await exchange(this.#dispatcher, outgoing, { signal: context.signal, maxBytes: MAX_ANSWER_BYTES });
    context.reportQuotas(quotasOf(answer.headers));
    if (answer.status >= 300) throw errorOf(answer, this.#account);
    try {
      return Object(JSON.parse(answer.body.toString().replace(/^\uFEFF/, '')));
    } catch {
      throw new TransientError(`The answer is not JSON. ${describeAnswer(answer, [this.#account.key])}`);
    } finally {
      free(new Uint8Array(answer.body.buffer));
    }
  }

  close(): Promise<void> {
    return this.#dispatcher.destroy();
  }
}
