import { Readable } from 'node:stream';
import { Agent, type Dispatcher, EnvHttpProxyAgent, request } from 'undici';
import { formatBytes } from '../common/format.js';
import { GrowingBuffer } from '../common/memory.js';

const CONNECT_TIMEOUT_MS = 10_000;

export type HttpHeaders = Record<string, string | string[] | undefined>;

/** A body that is too large for memory. Each `read` gives it from the start, in buffers that the reader may change. */
export interface Upload {
  bytes: number;
  read(): AsyncIterable<Buffer>;
}

export interface HttpRequest<Body = string> {
  url: URL;
  method: string;
  headers: Record<string, string>;
  body?: Body;
}

export interface HttpResponse<Body = Buffer> {
  status: number;
  headers: HttpHeaders;
  body: Body;
}

export type StreamedResponse = HttpResponse<Dispatcher.ResponseData['body']>;

interface SendOptions {
  maxBytes: number;
  /** Is given the way to cancel the request. */
  watch(request: { abort(reason: Error): void }): void;
  /** An empty buffer for the body. If the request fails, it may still be written to. */
  into?: GrowingBuffer;
}

/** The response cannot be used, and asking again would not change that. */
export class BadResponseError extends Error {}

/** Collects one answer. undici's `request` would make a stream of it, which takes as long as all the rest. */
class Collector implements Dispatcher.DispatchHandler {
  readonly #maxBytes: number;
  readonly #resolve: (answer: HttpResponse) => void;
  readonly #reject: (error: Error) => void;
  #controller?: Dispatcher.DispatchController;
  #reason?: Error;
  #status = 0;
  #headers: HttpHeaders = {};
  #received?: GrowingBuffer;

  constructor(
    { maxBytes, into }: SendOptions,
    resolve: (answer: HttpResponse) => void,
    reject: (error: Error) => void,
  ) {
    this.#maxBytes = maxBytes;
    this.#received = into;
    this.#resolve = resolve;
    this.#reject = reject;
  }

  abort(reason: Error): void {
    this.#reason = reason;
    this.#reject(reason);
    this.#controller?.abort(reason);
  }

  onRequestStart(controller: Dispatcher.DispatchController): void {
    this.#controller = controller;
    if (this.#reason) controller.abort(this.#reason);
  }

  onResponseStart(_: unknown, status: number, headers: HttpHeaders): void {
    this.#status = status;
    this.#headers = headers;
  }

  onResponseData(_: unknown, chunk: Buffer): void {
    this.#received ??= new GrowingBuffer(0);
    if (this.#received.length === 0)
      this.#received.reserve(Math.min(this.#maxBytes, Number(this.#headers['content-length']) || chunk.length));
    if (this.#received.length + chunk.length <= this.#maxBytes) this.#received.append(chunk);
    else this.abort(new BadResponseError(`The answer is larger than ${formatBytes(this.#maxBytes)}.`));
  }

  onResponseEnd(): void {
    this.#controller = undefined;
    this.#resolve({ status: this.#status, headers: this.#headers, body: this.#received?.bytes ?? Buffer.alloc(0) });
  }

  onResponseError(_: unknown, error: Error): void {
    this.#controller = undefined;
    this.#reject(error);
  }
}

function createAgent(): Dispatcher {
  const { http_proxy, HTTP_PROXY, https_proxy, HTTPS_PROXY } = process.env;
  const options = { headersTimeout: 0, bodyTimeout: 0, connectTimeout: CONNECT_TIMEOUT_MS };
  if (!(http_proxy || HTTP_PROXY || https_proxy || HTTPS_PROXY)) return new Agent(options);
  // Many proxies allow CONNECT to port 443 only, so plain HTTP is forwarded rather than tunnelled.
  return new EnvHttpProxyAgent({ ...options, proxyTunnel: false });
}

/**
 * Sends HTTP requests over one connection pool, which honours HTTP_PROXY, HTTPS_PROXY and NO_PROXY. It neither retries
 * nor follows redirects, and leaves it to the caller to say what a status means.
 */
export class HttpTransport {
  readonly #agent = createAgent();

  /** Resolves when the whole body has come. */
  send(
    { url, method, headers: given, body: content }: HttpRequest<string | Upload>,
    options: SendOptions,
  ): Promise<HttpResponse> {
    const isUpload = typeof content === 'object';
    const headers = isUpload ? { ...given, 'content-length': String(content.bytes) } : given;
    const body = isUpload ? Readable.from(content.read(), { objectMode: false }) : content;
    return new Promise((resolve, reject) => {
      const collector = new Collector(options, resolve, reject);
      options.watch(collector);
      this.#agent.dispatch({ origin: url.origin, path: url.pathname + url.search, method, headers, body }, collector);
    });
  }

  /** For a download. Resolves when the headers have come. `idleMs` is the longest wait for any more bytes. */
  async stream(
    { url, method, headers }: HttpRequest,
    { idleMs, signal }: { idleMs: number; signal?: AbortSignal },
  ): Promise<StreamedResponse> {
    const response = await request(url, {
      method,
      // Ranges and sizes are those of the file as it is stored.
      headers: { 'user-agent': 'bucketline', 'accept-encoding': 'identity', ...headers },
      dispatcher: this.#agent,
      signal,
      headersTimeout: idleMs,
      bodyTimeout: idleMs,
    });
    const { statusCode: status, body } = response;
    // A break is reported to whoever reads the body. Before anyone does, it must not be an uncaught error.
    body.on('error', () => {});
    if (method === 'HEAD' || (status >= 300 && status < 400)) await body.dump();
    return { status, headers: response.headers, body };
  }

  close(): Promise<void> {
    return this.#agent.destroy();
  }
}
