import { free, GrowingBuffer } from '../../common/memory.js';
import { InputError, TransientError } from '../../engine/call-errors.js';
import type { CallContext } from '../../engine/plugin.js';
import { type HttpRequest, type HttpResponse, HttpTransport } from '../../net/transport.js';
import type { Secrets } from '../secrets/secrets.js';
import { classifyResponse, describeResponse, type EndpointAuth, quoteServer } from './api-errors.js';
import { quotasOf } from './quota-headers.js';
import { describeRequest, sendRequest } from './send.js';

/** Above the largest batch of the longest vectors, written out as decimals. */
const MAX_ANSWER_BYTES = 256_000_000;
/** Buffers for answers that are kept for later ones. V8 collects the more often, the more memory is allocated. */
const SPARE_BUFFERS = 4;

const COMMON_HEADERS = { 'content-type': 'application/json', accept: 'application/json', 'user-agent': 'bucketline' };

const TOO_LONG =
  /too (long|large|many tokens)|maximum (input|context) length|context.(length|size|window)|exceed\w* (the )?max|must have less than|HTTP 413/i;

const parsePlain = (body: Buffer): unknown => JSON.parse(body.toString().replace(/^\uFEFF/, ''));

interface ClientAuth extends EndpointAuth {
  headers: Record<string, string>;
  /** The headers with the key masked, which `redact` cannot do for a short one. */
  shownHeaders: Record<string, string>;
}

/** Posts JSON to one endpoint of a model provider. Redirects are not followed, so the key goes nowhere else. */
export class ApiClient {
  readonly #auth: ClientAuth;
  readonly #transport = new HttpTransport();
  readonly #spares: GrowingBuffer[] = [];

  constructor(auth: ClientAuth) {
    this.#auth = auth;
  }

  get secrets(): Secrets {
    return this.#auth.secrets;
  }

  /** What `parse` returns must not share the body's memory. */
  async post(body: object, context: CallContext, parse = parsePlain): Promise<object> {
    const request = this.#request(body, this.#auth.headers);
    const into = this.#spares.pop() ?? new GrowingBuffer(0);
    const response = await sendRequest(this.#transport, request, { context, maxBytes: MAX_ANSWER_BYTES, into });
    context.reportQuotas(quotasOf(response.headers));
    if (response.status >= 300) throw this.#errorOf(response);
    try {
      return Object(parse(response.body));
    } catch {
      throw new TransientError(`The answer is not JSON. ${describeResponse(response, this.secrets)}`);
    } finally {
      into.clear();
      if (this.#spares.length < SPARE_BUFFERS) this.#spares.push(into);
      else free(new Uint8Array(response.body.buffer));
    }
  }

  preview(body: object): string {
    return this.secrets.redact(describeRequest(this.#request(body, this.#auth.shownHeaders)));
  }

  /** Words from an answer, made fit to end a message. */
  quote(words: string): string {
    return quoteServer(words, this.secrets);
  }

  close(): Promise<void> {
    return this.#transport.close();
  }

  #request(body: object, headers: Record<string, string>): HttpRequest {
    const { url } = this.#auth;
    return { url, method: 'POST', headers: { ...COMMON_HEADERS, ...headers }, body: JSON.stringify(body) };
  }

  #errorOf(response: HttpResponse): Error {
    const error = classifyResponse(response, this.#auth);
    if (!(error instanceof InputError) || !TOO_LONG.test(error.message)) return error;
    const isAboutAnswer = /max_(completion_)?tokens/.test(error.message);
    return new InputError(
      `${error.message} ${isAboutAnswer ? 'Lower --max-tokens.' : 'Clip the text with --max-chars.'}`,
    );
  }
}
