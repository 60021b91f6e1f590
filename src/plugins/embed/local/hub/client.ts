import { setTimeout as sleep } from 'node:timers/promises';
import pRetry from 'p-retry';
import { BucketlineError, failure, usageError } from '../../../../common/errors.js';
import { TransientError } from '../../../../engine/call-errors.js';
import { followRedirects } from '../../../../net/redirects.js';
import { BadResponseError, type HttpRequest, HttpTransport, type StreamedResponse } from '../../../../net/transport.js';
import { retryAfterMs, untilResetMs } from '../../../api/quota-headers.js';
import { isGitId } from '../digest.js';
import { hubError, isDiskError } from './errors.js';
import type { HubSettings, Repo } from './settings.js';

export interface RemoteFile {
  name: string;
  commit: string;
  /** A digest of the contents, unless a mirror has its own idea of an ETag. */
  etag: string;
  size?: number;
}

const RETRIES = 5;
/** A hub that has never answered is most likely out of reach, and the user should hear so soon. */
const RETRIES_BEFORE_CONTACT = 1;
/** The hub counts requests in windows of five minutes. */
const MAX_RETRY_AFTER_MS = 301_000;

const header = ({ headers }: StreamedResponse, name: string): string | undefined => [headers[name]].flat()[0];

/** The two requests that a download needs, both to `<endpoint>/<id>/resolve/<revision>/<file>`. */
export class HubClient {
  readonly origin: string;
  readonly #repo: Repo;
  readonly #settings: HubSettings;
  readonly #signal: AbortSignal;
  readonly #token?: string;
  readonly #transport = new HttpTransport();
  readonly #closing = new AbortController();
  #hasAnswered = false;

  constructor(repo: Repo, settings: HubSettings, signal?: AbortSignal) {
    if (!/^https?:\/\//i.test(settings.endpoint) || !URL.canParse(settings.endpoint))
      throw usageError(
        'HF_ENDPOINT is not an http or https URL.',
        'Set it to the address of your mirror, or unset it.',
      );
    this.origin = new URL(settings.endpoint).origin;
    this.#repo = repo;
    this.#settings = settings;
    this.#signal = AbortSignal.any([this.#closing.signal, ...(signal ? [signal] : [])]);
    this.#token = settings.readToken();
  }

  /** What the hub says of a file, or undefined if the model has no such file. */
  describe(name: string, revision: string): Promise<RemoteFile | undefined> {
    return this.retry(async () => {
      const responses = await this.#follow('HEAD', name, revision);
      const last = responses[responses.length - 1];
      const first = (key: string) => responses.map((response) => header(response, key)).find(Boolean);
      // A mirror may leave the code out.
      if (last.status === 404 && (first('x-error-code') ?? 'EntryNotFound') === 'EntryNotFound') return undefined;
      if (last.status >= 400) throw this.#errorFor(last);

      const commit = first('x-repo-commit') ?? '';
      const etag = (first('x-linked-etag') ?? header(last, 'etag'))?.replace(/^W\/|"/g, '');
      if (!isGitId(commit) || !etag)
        throw failure(
          `${this.origin} does not answer as a Hugging Face hub does.`,
          'Check HF_ENDPOINT, and whether a proxy or a sign-in page stands in the way.',
        );
      const size = first('x-linked-size') ?? header(last, 'content-length');
      return { name, commit, etag, size: size ? Number(size) : undefined };
    });
  }

  /** The file's bytes from `start` on. A server that ignores the range gives a `start` of 0. */
  async read(file: RemoteFile, start: number): Promise<{ start: number; body: AsyncIterable<Buffer> }> {
    const responses = await this.#follow('GET', file.name, file.commit, start > 0 ? { range: `bytes=${start}-` } : {});
    const last = responses[responses.length - 1];
    if (last.status === 200) return { start: 0, body: last.body };
    if (last.status === 206) return { start, body: last.body };
    await last.body.dump();
    throw this.#errorFor(last);
  }

  /** Tries again after a fault of the network or the server. An attempt that `madeProgress` is not counted. */
  retry<T>(attempt: () => Promise<T>, madeProgress = () => false): Promise<T> {
    const signal = this.#signal;
    return pRetry(attempt, {
      retries: RETRIES,
      minTimeout: 200,
      randomize: true,
      signal,
      shouldConsumeRetry: () => !madeProgress(),
      shouldRetry: async ({ error, attemptNumber }) => {
        if (error instanceof BucketlineError || isDiskError(error)) return false;
        if (error instanceof TransientError && error.retryAfterMs) await sleep(error.retryAfterMs, null, { signal });
        return this.#hasAnswered || attemptNumber <= RETRIES_BEFORE_CONTACT;
      },
    });
  }

  async close(): Promise<void> {
    this.#closing.abort();
    await this.#transport.close();
  }

  /** Every response on the way to the file. Only the body of the last answer to a GET is left to read. */
  async #follow(method: 'HEAD' | 'GET', file: string, revision: string, headers = {}): Promise<StreamedResponse[]> {
    const { endpoint, timeoutMs } = this.#settings;
    const url = new URL(`${endpoint}/${this.#repo.id}/resolve/${encodeURIComponent(revision)}/${file}`);
    const responses: StreamedResponse[] = [];
    const send = async (request: HttpRequest): Promise<StreamedResponse> => {
      // Large files are on other hosts, which must not see the token.
      const isHub = this.#token && request.url.origin === this.origin;
      const own = isHub ? { ...headers, authorization: `Bearer ${this.#token}` } : headers;
      const response = await this.#transport.stream(
        { ...request, headers: own },
        { idleMs: timeoutMs, signal: this.#signal },
      );
      this.#hasAnswered = true;
      responses.push(response);
      return response;
    };
    const stopsAt = (response: StreamedResponse): boolean => method === 'HEAD' && !!header(response, 'x-linked-size');
    await followRedirects({ url, method, headers }, send, stopsAt).catch((error: unknown) => {
      if (!(error instanceof BadResponseError)) throw error;
      throw failure(`${this.origin} redirects without end.`, 'Check HF_ENDPOINT and the proxy settings.');
    });
    return responses;
  }

  #errorFor(response: StreamedResponse): Error {
    const { status } = response;
    if (status === 408 || status === 429 || status >= 500) {
      const waitMs = retryAfterMs(response.headers) ?? untilResetMs(response.headers) ?? 0;
      return new TransientError(`it answered with status ${status}`, {
        retryAfterMs: Math.min(waitMs, MAX_RETRY_AFTER_MS),
      });
    }
    const code = header(response, 'x-error-code');
    return hubError(this.#repo, { origin: this.origin, status, code, sentToken: Boolean(this.#token) });
  }
}
