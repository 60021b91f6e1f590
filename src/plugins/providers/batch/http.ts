import { throwIfStopped, tryOr } from '../../../common/errors.js';
import { sleep } from '../../../common/timers.js';
import { FatalError, InputError, ThrottledError, TransientError, UnclearError } from '../../../engine/call-errors.js';
import type { HttpHeaders, Upload } from '../../../net/transport.js';
import type { ApiClient } from '../../api/api-client.js';
import { describeAnswer } from '../../api/api-errors.js';
import type { Answer } from '../../api/verdict.js';
import { BatchRefusedError, refusalIn } from './refusal.js';

const MAX_TRIES = 5;
const FIRST_DELAY_MS = 250;
/** A longer wait is left to the next run, or the next poll. */
const MAX_DELAY_MS = 30_000;
/** An upload gets the time that it would take at this many bytes a millisecond, on top of the timeout. */
const SLOWEST_UPLOAD = 100;
const NEWLINE = 0x0a;

export interface BatchHttpSettings {
  signal?: AbortSignal;
  timeoutMs: number;
  retries: number;
}

interface Request {
  method: string;
  url: URL;
  headers?: Record<string, string>;
  json?: object;
  upload?: Upload;
}

/** The requests that manage batches. Those that can safely be repeated are. */
export class BatchHttp {
  readonly #client: ApiClient;
  readonly #settings: BatchHttpSettings;

  constructor(client: ApiClient, settings: BatchHttpSettings) {
    this.#client = client;
    this.#settings = settings;
  }

  /** Undefined for a 404. */
  get(url: URL): Promise<object | undefined> {
    return this.retry(async () => {
      const answer = await this.#exchange({ method: 'GET', url });
      return answer.status === 404 ? undefined : this.#read(answer, url);
    });
  }

  /** A listing that is missing must not be taken for an empty one. */
  list(url: URL): Promise<object> {
    return this.retry(async () => this.#read(await this.#exchange({ method: 'GET', url }), url));
  }

  /** For a deletion or a cancellation, which is refused if it has been done already or can no longer be. */
  attempt(method: 'DELETE' | 'POST', url: URL): Promise<void> {
    return this.retry(async () => {
      const answer = await this.#exchange({ method, url });
      if (answer.status === 429 || answer.status >= 500) throw this.#errorOf(answer, url);
    });
  }

  /** Sends it once, unless it is throttled for a moment. A `TransientError` leaves it open whether the provider has acted. */
  async post(url: URL, request: Omit<Request, 'method' | 'url'>): Promise<{ json: object; headers: HttpHeaders }> {
    for (let tries = 1; ; tries++) {
      const answer = await this.#exchange({ method: 'POST', url, ...request });
      if (answer.status < 300) return { json: this.#read(answer, url), headers: answer.headers };
      const error = this.#errorOf(answer, url);
      const message = describeAnswer(answer, this.#client.secrets);
      const refusal = answer.status === 413 ? new BatchRefusedError(message, true) : refusalIn(message, answer.text);
      if (refusal && answer.status < 500) throw refusal;
      if (answer.status >= 500) throw new TransientError(message);
      if (!(error instanceof ThrottledError)) throw error;
      if (tries > 1 || !error.retryAfterMs || error.retryAfterMs > MAX_DELAY_MS)
        throw new BatchRefusedError(message, false);
      await this.wait(error.retryAfterMs);
    }
  }

  /** The parsed lines of a file, as they arrive. A download that breaks is begun again, past the lines that were given. */
  async *lines(url: URL): AsyncGenerator<unknown> {
    const { signal, timeoutMs } = this.#settings;
    for (let [tries, given] = [1, 0]; ; tries++) {
      try {
        const { status, headers, body } = await this.#client.download(url, { signal, idleMs: timeoutMs });
        if (status >= 300) throw this.#errorOf({ status, headers, text: await textOf(body) }, url);
        let read = 0;
        for await (const line of splitLines(body)) {
          if (++read <= given) continue;
          const parsed = tryOr(() => JSON.parse(line));
          if (parsed === undefined) throw new TransientError('A line of the results is not JSON.');
          [tries, given] = [1, read];
          yield parsed;
        }
        return;
      } catch (error) {
        await this.#backOff(error, tries);
      }
    }
  }

  async retry<T>(attempt: () => Promise<T>): Promise<T> {
    for (let tries = 1; ; tries++) {
      try {
        return await attempt();
      } catch (error) {
        await this.#backOff(error, tries);
      }
    }
  }

  async wait(ms: number): Promise<void> {
    await sleep(ms, this.#settings.signal);
    throwIfStopped(this.#settings.signal);
  }

  /** Throws the error, unless another try is worth it. */
  async #backOff(error: unknown, tries: number): Promise<void> {
    throwIfStopped(this.#settings.signal);
    if (!(error instanceof TransientError || error instanceof ThrottledError)) throw error;
    const delayMs = error.retryAfterMs ?? FIRST_DELAY_MS * 2 ** (tries - 1);
    if (tries >= Math.min(MAX_TRIES, this.#settings.retries + 1) || delayMs > MAX_DELAY_MS) throw error;
    await this.wait(delayMs);
  }

  async #exchange({ json, upload, headers = {}, ...request }: Request): Promise<Answer> {
    const { signal, timeoutMs } = this.#settings;
    const timeout = AbortSignal.timeout(Math.ceil(timeoutMs + (upload?.bytes ?? 0) / SLOWEST_UPLOAD));
    const body = upload ?? (json && JSON.stringify(json));
    try {
      return await this.#client.exchange(
        { ...request, headers, body },
        AbortSignal.any([timeout, signal ?? []].flat()),
      );
    } catch (error) {
      throwIfStopped(signal);
      throw timeout.aborted ? new TransientError(`${request.url.host} did not answer in time (--timeout).`) : error;
    }
  }

  #read(answer: Answer, url: URL): object {
    if (answer.status >= 300) throw this.#errorOf(answer, url);
    const json = tryOr(() => JSON.parse(answer.text || '{}'));
    if (json === undefined)
      throw new TransientError(`The answer is not JSON. ${describeAnswer(answer, this.#client.secrets)}`);
    return Object(json);
  }

  #errorOf(answer: Answer, url: URL): Error {
    const said = describeAnswer(answer, this.#client.secrets);
    if ([404, 405, 501].includes(answer.status))
      return new FatalError(`${url.host} has nothing at ${url.pathname}: ${said}`, {
        remedy: 'Check --model and --base-url. If the server has no batch API, leave out --batch-api.',
      });
    const error = this.#client.errorOf(answer);
    if (error instanceof UnclearError && error.fatal) return error.fatal;
    if (!(error instanceof InputError)) return error;
    return new FatalError(`${url.host} refused the batch: ${said}`, {
      remedy: 'Check --model, or leave out --batch-api.',
    });
  }
}

async function textOf(body: AsyncIterable<Buffer>): Promise<string> {
  let text = '';
  for await (const line of splitLines(body)) text += line;
  return text;
}

/** Without blank lines. A line is decoded only once it is whole, so no character is cut. */
async function* splitLines(chunks: AsyncIterable<Buffer>): AsyncGenerator<string> {
  let pieces: Buffer[] = [];
  const take = (): string => {
    const line = (pieces.length === 1 ? pieces[0] : Buffer.concat(pieces)).toString().trim();
    pieces = [];
    return line;
  };
  for await (const chunk of chunks) {
    let start = 0;
    for (let end = chunk.indexOf(NEWLINE); end >= 0; start = end + 1, end = chunk.indexOf(NEWLINE, start)) {
      pieces.push(chunk.subarray(start, end));
      const line = take();
      if (line) yield line;
    }
    pieces.push(chunk.subarray(start));
  }
  const last = take();
  if (last) yield last;
}

/** An upload between two texts. */
export const wrapUpload = (before: string, inner: Upload, after: string): Upload => ({
  bytes: Buffer.byteLength(before) + inner.bytes + Buffer.byteLength(after),
  async *read() {
    yield Buffer.from(before);
    yield* inner.read();
    yield Buffer.from(after);
  },
});
