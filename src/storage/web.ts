import { createWriteStream } from 'node:fs';
import { pipeline } from 'node:stream/promises';
import { BucketlineError, codeOf, failure, messageOf, throwIfStopped } from '../common/errors.js';
import { GrowingBuffer } from '../common/memory.js';
import { followRedirects } from '../net/redirects.js';
import { BadResponseError, type HttpRequest, HttpTransport, type StreamedResponse } from '../net/transport.js';
import { storageError } from './errors.js';
import { displayPath } from './paths.js';
import { type Fetched, openRemote, readBody, withRetries } from './remote-source.js';
import type { ByteSource, Entry, Store } from './store.js';

const SILENCE_MS = 60_000;

const transport = new HttpTransport();

class StatusError extends Error {
  readonly status: number;

  constructor(status: number) {
    super(`the server answered HTTP ${status}`);
    this.status = status;
  }
}

const isTransient = (error: Error): boolean =>
  error instanceof StatusError
    ? error.status === 429 || error.status >= 500
    : !(error instanceof BucketlineError || error instanceof BadResponseError) &&
      error.name !== 'AbortError' &&
      !/CERT|ENOTFOUND/.test(codeOf(error) ?? '');

interface GetOptions {
  range?: string;
  signal?: AbortSignal;
  /** Throws for a URL that must not be asked for, be it the first or that of a redirect. */
  checkUrl?(url: URL): void;
}

/** Always GET, since a signed address allows nothing else. */
async function get<T>(
  url: string,
  { range, signal, checkUrl }: GetOptions,
  use: (response: StreamedResponse) => Promise<T>,
): Promise<T> {
  const headers: HttpRequest['headers'] = range ? { range } : {};
  function send(request: HttpRequest): Promise<StreamedResponse> {
    checkUrl?.(request.url);
    return transport.stream({ ...request, headers }, { idleMs: SILENCE_MS, signal });
  }
  try {
    return await withRetries(isTransient, async () => {
      const { response } = await followRedirects({ url: new URL(url), method: 'GET', headers }, send);
      try {
        if (response.status >= 300 && response.status !== 416) throw new StatusError(response.status);
        return await use(response);
      } finally {
        response.body.destroy();
      }
    });
  } catch (error) {
    throwIfStopped(signal);
    if (error instanceof BucketlineError) throw error;
    const isMissing = error instanceof StatusError && error.status === 404;
    const cause =
      error instanceof StatusError ? error.message : `the connection failed (${messageOf(error) || codeOf(error)})`;
    const coded = Object.assign(new Error(cause), { code: isMissing ? 'ENOENT' : 'EREMOTE' });
    throw failure(
      `Cannot read ${displayPath(url)}: ${cause}.`,
      'Check the address, and that it needs no login.',
      coded,
    );
  }
}

const sizeOf = ({ headers }: StreamedResponse): number =>
  Number(String(headers['content-range']).split('/')[1] ?? headers['content-length']);

const versionOf = ({ headers }: StreamedResponse): string => String(headers.etag ?? headers['last-modified'] ?? '');

/** Without a version from the server, nothing says that it is unchanged. */
const stat = (url: string): Promise<Entry> =>
  get(url, { range: 'bytes=0-0' }, async (response) => ({
    kind: response.status === 206 && Number.isFinite(sizeOf(response)) ? 'file' : 'other',
    size: sizeOf(response) || 0,
    modifiedAt: Date.parse(String(response.headers['last-modified'])) || 0,
    version: versionOf(response) || String(Math.random()),
  }));

const sizes = new Map<string, number>();

/** For an address that `stat` calls a file: its server sends ranges. */
function open(url: string, knownVersion?: string): Promise<ByteSource> {
  async function fetchRange(wanted: string): Promise<Fetched> {
    // Not every server takes a range from the end.
    const [, last] = /^bytes=-(\d+)/.exec(wanted) ?? [];
    if (last && !sizes.has(url)) sizes.set(url, (await stat(url)).size);
    const range = last ? `bytes=${Math.max(0, (sizes.get(url) as number) - Number(last))}-` : wanted;
    return get(url, { range }, async (response) => {
      if (response.status !== 206)
        throw failure(
          `Cannot read ${displayPath(url)}: the server has stopped sending ranges of it.`,
          'Download it, and give its local path.',
        );
      const size = sizeOf(response);
      sizes.set(url, size);
      return {
        bytes: await readBody(response.body, Number(response.headers['content-length']) || undefined),
        size,
        version: versionOf(response),
      };
    });
  }
  return openRemote(url, fetchRange, knownVersion);
}

const readBytes = (url: string): Promise<Buffer<ArrayBuffer> | undefined> =>
  get(url, {}, async ({ body }) => Buffer.from(await body.arrayBuffer())).catch((error: unknown) =>
    codeOf((error as Error).cause) === 'ENOENT' ? undefined : Promise.reject(error),
  );

/** Undefined if the file is larger than `maxBytes`. */
export const readAtMost = (url: string, maxBytes: number, options: GetOptions): Promise<Buffer | undefined> =>
  get(url, options, async ({ headers, body }) => {
    const stated = Number(headers['content-length']) || 0;
    if (stated > maxBytes) return undefined;
    const received = new GrowingBuffer(stated);
    for await (const piece of body) {
      if (received.length + piece.length > maxBytes) return undefined;
      received.append(piece);
    }
    return received.bytes;
  });

const download = (url: string, path: string, signal?: AbortSignal): Promise<void> =>
  get(url, { signal }, ({ body }) =>
    pipeline(body, createWriteStream(path)).catch((error: unknown) =>
      Promise.reject(codeOf(error) === 'ENOSPC' ? storageError('write', path, error) : error),
    ),
  );

export const webStore: Store = { stat, open, readBytes, download };
