import { codeOf } from '../../common/errors.js';
import { FatalError, InputError, ThrottledError, TransientError } from '../../engine/call-errors.js';
import { beforeNextRequest } from '../../engine/dispatch/call.js';
import type { CallContext } from '../../engine/plugin.js';
import { followRedirects } from '../../net/redirects.js';
import { type HttpRequest, type HttpResponse, HttpTransport } from '../../net/transport.js';
import { classifyResponse, describeResponse } from '../api/api-errors.js';
import { quotasOf } from '../api/quota-headers.js';
import { sendRequest, toCallError } from '../api/send.js';
import type { Secrets } from '../secrets/secrets.js';
import { inflate } from './decode-body.js';

const MAX_BODY_BYTES = 32_000_000;
/** A host that a row chose holds up all others when it throttles, so it gets only so much patience. */
const MAX_THROTTLES_OF_A_ROW = 5;
const MAX_WAIT_FOR_A_ROW_MS = 60_000;

export interface ClientOptions {
  /** Unset when each row brings its own URL. */
  origin?: string;
  secrets: Secrets;
  nullOn: readonly number[];
}

/** Sends the http plugin's requests, and sorts what goes wrong for the engine. */
export class HttpClient {
  readonly #options: ClientOptions;
  readonly #transport = new HttpTransport();
  readonly #throttles = new WeakMap<object, number>();

  constructor(options: ClientOptions) {
    this.#options = options;
  }

  /** Resolves to a success, or to an answer whose status means "no result". `input` is the same object in each try. */
  async send(first: HttpRequest, input: object, context: CallContext): Promise<HttpResponse> {
    const { origin, secrets, nullOn } = this.#options;
    let isOwnService = true;
    const sendOnce = async (request: HttpRequest): Promise<HttpResponse> => {
      if (request !== first) await beforeNextRequest(context);
      isOwnService = request.url.origin === origin;
      const response = await sendRequest(this.#transport, request, { context, maxBytes: MAX_BODY_BYTES });
      if (isOwnService) context.reportQuotas(quotasOf(response.headers));
      return response;
    };
    try {
      const { response, url } = await followRedirects(first, sendOnce, {
        holdsSecret: (text) => secrets.isIn(text),
        stopsAt: ({ status }) => nullOn.includes(status),
      });
      if (nullOn.includes(response.status)) return response;
      if (response.status < 300) return await inflate(response, MAX_BODY_BYTES);
      throw this.#errorOf(
        await inflate(response, MAX_BODY_BYTES).catch(() => ({ ...response, body: Buffer.alloc(0) })),
        url,
        isOwnService,
      );
    } catch (error) {
      const sorted = isOwnService ? toCallError(error) : this.#blameRow(toCallError(error), input);
      sorted.message = secrets.redact(sorted.message);
      throw sorted;
    }
  }

  close(): Promise<void> {
    return this.#transport.close();
  }

  #errorOf(response: HttpResponse, url: URL, isOwnService: boolean): Error {
    const message = describeResponse(response, this.#options.secrets);
    const sorted = classifyResponse(response, { url, keyVariable: '', secrets: this.#options.secrets });
    if (sorted instanceof ThrottledError) return new ThrottledError(message, { retryAfterMs: sorted.retryAfterMs });
    if (sorted instanceof TransientError)
      return new TransientError(message, { delivery: sorted.delivery, retryAfterMs: sorted.retryAfterMs });
    const { status } = response;
    // To a model provider a 404 means a wrong model. Here it is most often a row that the service does not know.
    const isAboutAccount = sorted instanceof FatalError && status >= 400 && status !== 404 && status !== 405;
    if (!isAboutAccount || !isOwnService)
      return new InputError(status === 404 ? `${message} --null-on 404 would make it a null.` : message);
    const remedy = [401, 403].includes(status)
      ? `Check the credentials. If only some rows are refused, add --null-on ${status}.`
      : sorted.remedy;
    return new FatalError(`${url.host} refused the request: ${message}`, {
      remedy: status === 400 ? 'Check the credentials.' : remedy,
    });
  }

  /** What goes wrong at a host that the data chose, directly or by a redirect, is no reason to stop the run. */
  #blameRow(error: Error, input: object): Error {
    if (error instanceof ThrottledError) {
      const count = (this.#throttles.get(input) ?? 0) + 1;
      this.#throttles.set(input, count);
      const isBearable = count <= MAX_THROTTLES_OF_A_ROW && (error.retryAfterMs ?? 0) <= MAX_WAIT_FOR_A_ROW_MS;
      return isBearable ? error : new InputError(error.message);
    }
    if (!(error instanceof TransientError) || codeOf(error.cause) === 'ENOTFOUND') return new InputError(error.message);
    return new TransientError(error.message, {
      delivery: error.delivery === 'unreachable' ? 'refused' : error.delivery,
    });
  }
}
