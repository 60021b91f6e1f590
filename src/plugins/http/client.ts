import { codeOf } from '../../common/errors.js';
import { InputError, ThrottledError, TransientError, UnclearError } from '../../engine/call-errors.js';
import { beforeNextRequest } from '../../engine/dispatch/call.js';
import type { CallContext } from '../../engine/plugin.js';
import { findRedirect } from '../../net/redirects.js';
import { type HttpRequest, type HttpResponse, HttpTransport } from '../../net/transport.js';
import { errorFor } from '../api/api-errors.js';
import { quotasOf } from '../api/quota-headers.js';
import { sendRequest, toCallError } from '../api/send.js';
import { type Answer, judge, type Rule, type Verdict } from '../api/verdict.js';
import type { Secrets } from '../secrets/secrets.js';
import { decodeBody, plainText } from './decode-body.js';

const MAX_BODY_BYTES = 32_000_000;
/** A host that a row chose holds up all others when it throttles, so it gets only so much patience. */
const MAX_THROTTLES_OF_A_ROW = 5;
const MAX_WAIT_FOR_A_ROW_MS = 60_000;

export interface ClientOptions {
  /** Unset when each row brings its own URL. */
  origin?: string;
  secrets: Secrets;
  rules: readonly Rule[];
  /** Statuses that are the answer, even if they are those of a redirect. Their bodies need not be text. */
  finalStatuses: readonly number[];
  hasKeyCommand: boolean;
}

/** Sends the http plugin's requests, and sorts what goes wrong for the engine. */
export class HttpClient {
  readonly #options: ClientOptions;
  readonly #transport = new HttpTransport();
  readonly #throttles = new WeakMap<object, number>();
  readonly #holdsSecret: (text: string) => boolean;

  constructor(options: ClientOptions) {
    this.#options = options;
    this.#holdsSecret = (text) => options.secrets.isIn(text);
  }

  /** Resolves to a good answer. `input` is the same object in each try. */
  async send(first: HttpRequest, input: object, context: CallContext): Promise<Answer> {
    const { origin, secrets, rules, finalStatuses } = this.#options;
    let request = first;
    let isOwnService = origin !== undefined;
    try {
      for (let redirects = 0; ; redirects++) {
        const response = await sendRequest(this.#transport, request, { context, maxBytes: MAX_BODY_BYTES });
        const { status, headers } = response;
        if (isOwnService) context.reportQuotas(quotasOf(headers));
        const isFinal = finalStatuses.includes(status);
        const next = isFinal ? undefined : findRedirect(request, response, redirects, this.#holdsSecret);
        if (!next) {
          const answer = { status, headers, text: plainText(response) ?? (await this.#decode(response, isFinal)) };
          const verdict = judge(answer, rules);
          if (verdict === 'good') return answer;
          throw this.#errorOf(verdict, answer, request.url, isOwnService);
        }
        await beforeNextRequest(context);
        request = next;
        isOwnService = request.url.origin === origin;
      }
    } catch (error) {
      const sorted = isOwnService ? toCallError(error) : this.#blameRow(toCallError(error), input);
      sorted.message = secrets.redact(sorted.message);
      throw sorted;
    }
  }

  close(): Promise<void> {
    return this.#transport.close();
  }

  /** The body of an error is only for its message. */
  #decode(response: HttpResponse, isFinal: boolean): Promise<string> {
    const decoding = decodeBody(response, MAX_BODY_BYTES);
    return response.status < 300 && !isFinal ? decoding : decoding.catch(() => '');
  }

  #errorOf(verdict: Exclude<Verdict, 'good'>, answer: Answer, url: URL, isOwnService: boolean): Error {
    const { secrets, hasKeyCommand, finalStatuses } = this.#options;
    const { status } = answer;
    const expiry = hasKeyCommand || status !== 401 ? '' : ' For a token that expires, give --key-command.';
    const isPassing = ['throttled', 'transient', 'unclear'].includes(verdict);
    return errorFor(isOwnService || isPassing ? verdict : 'bad-input', answer, {
      url,
      secrets,
      hint: status === 404 && !finalStatuses.includes(status) ? '--null-on 404 would make it a null.' : undefined,
      fatal: {
        'bad-key': [
          'refused the request',
          `Check the credentials.${expiry} If only some rows are refused, add --fail-on ${status}.`,
        ],
        unsupported: [
          'does not do what was asked',
          `Check --url and --method. If only some rows get this, add --fail-on ${status}.`,
        ],
      },
    });
  }

  /** What goes wrong at a host that the data chose, directly or by a redirect, is no reason to stop the run. */
  #blameRow(error: Error, input: object): Error {
    if (error instanceof ThrottledError) {
      const count = (this.#throttles.get(input) ?? 0) + 1;
      this.#throttles.set(input, count);
      const isBearable = count <= MAX_THROTTLES_OF_A_ROW && (error.retryAfterMs ?? 0) <= MAX_WAIT_FOR_A_ROW_MS;
      return isBearable ? error : new InputError(error.message, { isRetryable: true });
    }
    if (error instanceof InputError) return error;
    if (!(error instanceof TransientError) || codeOf(error.cause) === 'ENOTFOUND') return new InputError(error.message);
    if (error instanceof UnclearError) return new UnclearError(error.message);
    return new TransientError(error.message, {
      delivery: error.delivery === 'unreachable' ? 'refused' : error.delivery,
    });
  }
}
