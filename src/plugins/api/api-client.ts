import { toJson } from '../../common/json.js';
import { free, GrowingBuffer } from '../../common/memory.js';
import { TransientError } from '../../engine/call-errors.js';
import type { CallContext } from '../../engine/plugin.js';
import { followRedirects } from '../../net/redirects.js';
import {
  type HttpHeaders,
  type HttpRequest,
  type HttpResponse,
  HttpTransport,
  type Upload,
} from '../../net/transport.js';
import type { KeyCommand } from '../secrets/key-command.js';
import type { Secrets } from '../secrets/secrets.js';
import { describeAnswer, errorFor, quoteServer, type Wording } from './api-errors.js';
import { type JsonBody, withFileSizes, withFiles } from './json-body.js';
import { quotasOf } from './quota-headers.js';
import { describeRequest, networkError, sendRequest } from './send.js';
import { type Answer, judge, type Rule } from './verdict.js';

/** Above the largest batch of the longest vectors, written out as decimals. */
const MAX_ANSWER_BYTES = 256_000_000;
/** Buffers for answers that are kept for later ones. V8 collects the more often, the more memory is allocated. */
const SPARE_BUFFERS = 4;

const COMMON_HEADERS = { accept: 'application/json', 'user-agent': 'bucketline' };

/** For every provider, after its own. */
const MODEL_RULES: readonly Rule[] = [
  { when: ({ status }) => status < 400 || status === 404 || status === 405, means: 'unknown-model' },
  { pattern: /"model_not_found"/, means: 'unknown-model' },
];

const parsePlain = (body: Buffer): unknown => JSON.parse(body.toString().replace(/^\uFEFF/, ''));

/** The error that a gateway has put in a success, as an answer of its own. One that was billed is left to its reader. */
function findWrappedError(json: object, headers: HttpHeaders): Answer | undefined {
  const { error, choices, usage } = json as { error?: unknown; choices?: Array<{ error?: unknown }>; usage?: unknown };
  const inner = error ?? choices?.[0]?.error;
  if (typeof inner !== 'object' || inner === null || (usage as { total_tokens?: number })?.total_tokens)
    return undefined;
  const { code, status, status_code } = inner as Record<string, unknown>;
  const stated = [code, status, status_code].map(Number).find((each) => each >= 400 && each < 600);
  const text = JSON.stringify({ error: inner });
  if (stated) return { status: stated, headers, text };
  // Without a status, it counts only if its words say more than that the answer is bad.
  return [400, 503]
    .map((each) => ({ status: each, headers, text }))
    .find((each) => !['bad-input', 'transient'].includes(judge(each, [])));
}

/** Gives a request's headers with those that a cloud knows its sender by. */
export type Signer = (request: HttpRequest<string | Upload>) => Promise<Record<string, string>>;

export interface JsonResponse {
  json: object;
  headers: HttpHeaders;
}

export interface ClientOptions extends Wording {
  rules: readonly Rule[];
  key?: string | KeyCommand;
  sign?: Signer;
  /** Whether a request that is only shown has a key. */
  showsKey: boolean;
  headersFor(key: string | undefined): Record<string, string>;
}

/** For a request that is no call of the engine's, and so counts against no budget. */
const uncounted = (signal: AbortSignal): CallContext => ({ signal, reportUsage() {}, reportQuotas() {} });

/** Sends requests to a model provider. Only a download follows redirects, and then without the key. */
export class ApiClient {
  readonly #options: ClientOptions;
  readonly #rules: readonly Rule[];
  readonly #transport = new HttpTransport();
  readonly #spares: GrowingBuffer[] = [];

  constructor(options: ClientOptions) {
    this.#options = options;
    this.#rules = [...options.rules, ...MODEL_RULES];
  }

  get secrets(): Secrets {
    return this.#options.secrets;
  }

  /** Posts to the model's endpoint. What `parse` returns must not share the body's memory. */
  post({ json, files }: JsonBody, context: CallContext, parse = parsePlain): Promise<JsonResponse> {
    const { sign } = this.#options;
    return this.#withKey(context, async (key) => {
      const request = this.#request(withFiles(toJson(json), files), key);
      return this.#send(sign ? { ...request, headers: await sign(request) } : request, context, parse);
    });
  }

  /** Any other request. Of the errors that an answer can hold, it throws only that for a wrong key. */
  exchange(request: HttpRequest<string | Upload>, signal: AbortSignal): Promise<Answer> {
    const context = uncounted(signal);
    return this.#withKey(context, async (key) => {
      const headers = { ...this.#headers(key, request.body !== undefined), ...request.headers };
      const response = await sendRequest(
        this.#transport,
        { ...request, headers },
        { context, maxBytes: MAX_ANSWER_BYTES },
      );
      const answer = { status: response.status, headers: response.headers, text: response.body.toString() };
      if (judge(answer, this.#rules) === 'bad-key') throw this.errorOf(answer);
      return answer;
    });
  }

  /** Resolves when the headers have come. If the body breaks, reading it throws a `TransientError`. */
  download(url: URL, options: { signal?: AbortSignal; idleMs: number }): Promise<HttpResponse<AsyncIterable<Buffer>>> {
    return this.#withKey(uncounted(options.signal ?? new AbortController().signal), async (key) => {
      const request = { url, method: 'GET', headers: { ...this.#headers(key, false), accept: '*/*' } };
      const { response } = await followRedirects(request, (each) =>
        this.#transport.stream(each, options).catch((error: unknown) => Promise.reject(networkError(error, each.url))),
      );
      if (response.status === 401) throw this.errorOf({ ...response, text: await response.body.text() });
      async function* body(): AsyncGenerator<Buffer> {
        try {
          yield* response.body;
        } catch (error) {
          throw networkError(error, url);
        }
      }
      return { ...response, body: body() };
    });
  }

  preview({ json, files }: JsonBody): string {
    const body = withFileSizes(toJson(json), files);
    return this.secrets.redact(describeRequest(this.#request(body, this.#options.showsKey ? '***' : undefined)));
  }

  /** Words from an answer, made fit to end a message. */
  quote(words: string): string {
    return quoteServer(words, this.secrets);
  }

  /** For an answer that is no success. */
  errorOf(answer: Answer): Error {
    const verdict = judge(answer, this.#rules);
    const isAboutAnswer = /max_(completion_)?tokens(?!_per)/.test(answer.text);
    const hint = isAboutAnswer ? 'Lower --max-tokens.' : 'Split the text with --chunk, or clip it with --max-chars.';
    return errorFor(verdict === 'good' ? 'unclear' : verdict, answer, {
      ...this.#options,
      hint: verdict === 'too-large' ? hint : undefined,
    });
  }

  /** The error inside a success, if there is one. */
  findError(json: object, headers: HttpHeaders): Error | undefined {
    const wrapped = findWrappedError(json, headers);
    return wrapped && this.errorOf(wrapped);
  }

  close(): Promise<void> {
    return this.#transport.close();
  }

  #withKey<T>(context: CallContext, send: (key: string | undefined) => Promise<T>): Promise<T> {
    const { key } = this.#options;
    return typeof key === 'object' ? key.use(context, send) : send(key);
  }

  async #send(
    request: HttpRequest<string | Upload>,
    context: CallContext,
    parse: typeof parsePlain,
  ): Promise<JsonResponse> {
    const into = this.#spares.pop() ?? new GrowingBuffer(0);
    const response = await sendRequest(this.#transport, request, { context, maxBytes: MAX_ANSWER_BYTES, into });
    context.reportQuotas(quotasOf(response.headers));
    try {
      return { json: this.#read(response, parse), headers: response.headers };
    } finally {
      into.clear();
      if (this.#spares.length < SPARE_BUFFERS) this.#spares.push(into);
      else free(new Uint8Array(response.body.buffer));
    }
  }

  #read(response: HttpResponse, parse: typeof parsePlain): object {
    const whole = (): Answer => ({ ...response, text: response.body.toString() });
    if (response.status >= 300) throw this.errorOf(whole());
    let json: object;
    try {
      json = Object(parse(response.body));
    } catch {
      throw new TransientError(`The answer is not JSON. ${describeAnswer(whole(), this.secrets)}`);
    }
    const error = this.findError(json, response.headers);
    if (error) throw error;
    return json;
  }

  #headers(key: string | undefined, hasBody: boolean): Record<string, string> {
    return {
      ...(hasBody && { 'content-type': 'application/json' }),
      ...COMMON_HEADERS,
      ...this.#options.headersFor(key),
    };
  }

  #request<Body>(body: Body, key: string | undefined): HttpRequest<Body> {
    return { url: this.#options.url, method: 'POST', headers: this.#headers(key, true), body };
  }
}
