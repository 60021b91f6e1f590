import pRetry from 'p-retry';
import { failure } from '../common/errors.js';
import { free, GrowingBuffer, joinBytes } from '../common/memory.js';
import { displayPath } from './paths.js';
import type { ByteSource } from './store.js';

/** Enough for a footer, and for the whole of a small bucket. */
const TAIL_BYTES = 128 * 1024;
/** Fetching this much more takes less time than another request does. */
const CHEAP_GAP_BYTES = 256 * 1024;
const MAX_JOINED_BYTES = 8 * 2 ** 20;
const REMEMBERED_TAIL_BYTES = 24 * 2 ** 20;

/** Some bytes of a file, with the size and the version of all of it. */
export interface Fetched {
  bytes: Uint8Array;
  size: number;
  version: string;
}

interface RangeRequest {
  start: number;
  end: number;
  resolve(bytes: Uint8Array): void;
  reject(error: unknown): void;
}

export const withRetries = <T>(isTransient: (error: Error) => boolean, work: () => Promise<T>): Promise<T> =>
  pRetry(work, { retries: 4, minTimeout: 200, randomize: true, shouldRetry: ({ error }) => isTransient(error) });

export async function readBody(body: AsyncIterable<Uint8Array>, length: number | undefined): Promise<Buffer> {
  const received = new GrowingBuffer(length ?? 0);
  for await (const piece of body) received.append(piece);
  if (received.length !== (length ?? received.length)) throw new Error('the answer was cut short');
  return received.bytes;
}

function coalesce(requests: RangeRequest[]): Array<{ start: number; end: number; parts: RangeRequest[] }> {
  const runs: ReturnType<typeof coalesce> = [];
  for (const request of requests.sort((a, b) => a.start - b.start)) {
    const run = runs.at(-1);
    if (run && request.start - run.end <= CHEAP_GAP_BYTES && request.end - run.start <= MAX_JOINED_BYTES) {
      run.end = Math.max(run.end, request.end);
      run.parts.push(request);
    } else runs.push({ start: request.start, end: request.end, parts: [request] });
  }
  return runs;
}

const versionOf = ({ size, version }: Fetched): string => `${size}-${version}`;

/** The ends of the files that were opened last. A file is opened to plan with its footer, and again for its rows. */
const tails = { byUrl: new Map<string, Fetched>(), bytes: 0 };

function forgetTail(url: string): void {
  tails.bytes -= tails.byUrl.get(url)?.bytes.length ?? 0;
  tails.byUrl.delete(url);
}

function rememberTail(url: string, tail: Fetched): void {
  forgetTail(url);
  tails.byUrl.set(url, tail);
  tails.bytes += tail.bytes.length;
  for (const oldest of tails.byUrl.keys()) {
    if (tails.bytes <= REMEMBERED_TAIL_BYTES) break;
    forgetTail(oldest);
  }
}

/**
 * A file that is read by HTTP ranges. One request gives its size, version and footer. Reads that are asked for together
 * and lie near each other, as the columns of a row group do, share a request.
 */
export async function openRemote(
  url: string,
  get: (range: string, version?: string) => Promise<Fetched>,
  knownVersion?: string,
): Promise<ByteSource> {
  const known = tails.byUrl.get(url);
  const opened = known && versionOf(known) === knownVersion ? known : await get(`bytes=-${TAIL_BYTES}`);
  rememberTail(url, opened);
  const { bytes: tail, size, version } = opened;
  const tailStart = size - tail.length;
  const requests: RangeRequest[] = [];

  async function fetchRun({ start, end, parts }: ReturnType<typeof coalesce>[number]): Promise<void> {
    const fetched = await get(`bytes=${start}-${end - 1}`, version || undefined);
    const { bytes } = fetched;
    if (bytes.length !== end - start || fetched.size !== size || fetched.version !== version)
      throw failure(`${displayPath(url)} changed while it was read.`, 'Run again when its writer is done.');
    if (parts.length === 1) return parts[0].resolve(bytes);
    // Copies, since each reader may free its own.
    for (const request of parts)
      request.resolve(joinBytes([bytes.subarray(request.start - start, request.end - start)]));
    free(bytes);
  }

  function fetchAll(): void {
    for (const run of coalesce(requests.splice(0)))
      fetchRun(run).catch((error: unknown) => {
        for (const request of run.parts) request.reject(error);
      });
  }

  async function read(start: number, length: number): Promise<Uint8Array> {
    const end = Math.min(size, start + length);
    if (start >= tailStart || end <= start)
      return joinBytes([tail.subarray(start - tailStart, Math.max(start, end) - tailStart)]);
    const head = await new Promise<Uint8Array>((resolve, reject) => {
      if (requests.push({ start, end: Math.min(end, tailStart), resolve, reject }) === 1) setImmediate(fetchAll);
    });
    if (end <= tailStart) return head;
    const bytes = joinBytes([head, tail.subarray(0, end - tailStart)]);
    free(head);
    return bytes;
  }

  // Each read checks the version.
  const readWriteMark = async (): Promise<string> => versionOf(opened);
  return { path: displayPath(url), size, version: versionOf(opened), readWriteMark, read, close: async () => {} };
}
