import { free, GrowingBuffer } from '../../common/memory.js';
import { TransientError } from '../../engine/call-errors.js';
import type { CallContext } from '../../engine/plugin.js';
import { type HttpRequest, type HttpResponse, HttpTransport } from '../../net/transport.js';
import type { KeyCommand } from '../secrets/key-command.js';
import type { Secrets } from '../secrets/secrets.js';
import { describeAnswer, errorFor, quoteServer, type Wording } from './api-errors.js';
import { quotasOf } from './quota-headers.js';
import { describeRequest, sendRequest } from './send.js';
import { type Answer, judge, type Rule } from './verdict.js';

/** Above the largest batch of the longest vectors, written out as decimals. */
const MAX_ANSWER_BYTES = 256_000_000;
/** Buffers for answers that are kept for later ones. V8 collects the more often, the more memory is allocated. */
const SPARE_BUFFERS = 4;

const COMMON_HEADERS = { 'content-type': 'application/json', accept: 'application/json', 'user-agent': 'bucketline' };

/** For every provider, after its own. */
const MODEL_RULES: readonly Rule[] = [
  { when: ({ status }) => status < 400 || status === 404 || status === 405, means: 'unknown-model' },
  { pattern: /"model_not_found"/, means: 'unknown-model' },
];

const parsePlain = (body: Buffer): unknown => JSON.parse(body.toString().replace(/^\uFEFF/, ''));

/** The error that a gateway has put in a success, as an answer of its own. One that was billed is left to its reader. */
function findWrappedError({ headers }: HttpResponse, json: object): Answer | undefined {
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

export interface ClientOptions extends Wording {
  rules: readonly Rule[];
  key?: string | KeyCommand;
  /** Whether a request that is only shown has a key. */
  showsKey: boolean;
  headersFor(key: string | undefined): Record<string, string>;
}

/** Posts JSON to one endpoint of a model provider. Redirects are not followed, so the key goes nowhere else. */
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

  /** What `parse` returns must not share the body's memory. */
  post(body: object, context: CallContext, parse = parsePlain): Promise<object> {
    const { key } = this.#options;
    const send = (value: string | undefined): Promise<object> => this.#send(this.#request(body, value), context, parse);
    return typeof key === 'object' ? key.use(context, send) : send(key);
  }

  preview(body: object): string {
    return this.secrets.redact(describeRequest(this.#request(body, this.#options.showsKey ? '***' : undefined)));
  }

  /** Words from an answer, made fit to end a message. */
  quote(words: string): string {
    return quoteServer(words, this.secrets);
  }

  close(): Promise<void> {
    return this.#transport.close();
  }

  async #send(request: HttpRequest, context: CallContext, parse: typeof parsePlain): Promise<object> {
    const into = this.#spares.pop() ?? new GrowingBuffer(0);
    const response = await sendRequest(this.#transport, request, { context, maxBytes: MAX_ANSWER_BYTES, into });
    context.reportQuotas(quotasOf(response.headers));
    try {
      return this.#read(response, parse);
    } finally {
      into.clear();
      if (this.#spares.length < SPARE_BUFFERS) this.#spares.push(into);
      else free(new Uint8Array(response.body.buffer));
    }
  }

  #read(response: HttpResponse, parse: typeof parsePlain): object {
    const whole = (): Answer => ({ ...response, text: response.body.toString() });
    if (response.status >= 300) throw this.#errorOf(whole());
    let json: object;
    try {
      json = Object(parse(response.body));
    } catch {
      throw new TransientError(`The answer is not JSON. ${describeAnswer(whole(), this.secrets)}`);
    }
    const wrapped = findWrappedError(response, json);
    if (wrapped) throw this.#errorOf(wrapped);
    return json;
  }

  #request(body: object, key: string | undefined): HttpRequest {
    const { url, headersFor } = this.#options;
    return { url, method: 'POST', headers: { ...COMMON_HEADERS, ...headersFor(key) }, body: JSON.stringify(body) };
  }

  #errorOf(answer: Answer): Error {
    const verdict = judge(answer, this.#rules);
    const isAboutAnswer = /max_(completion_)?tokens(?!_per)/.test(answer.text);
    const hint = isAboutAnswer ? 'Lower --max-tokens.' : 'Clip the text with --max-chars.';
    return errorFor(verdict === 'good' ? 'unclear' : verdict, answer, {
      ...this.#options,
      hint: verdict === 'too-large' ? hint : undefined,
    });
  }
}
