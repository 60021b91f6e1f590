// Calls between threads: `serve` in a worker, and a `WorkerClient` outside it.
import { parentPort, type TransferListItem, Worker, type WorkerOptions } from 'node:worker_threads';
import { BucketlineError, codeOf, type ErrorCode, messageOf } from './errors.js';

type Methods = Record<string, (...args: never[]) => unknown>;

export interface SerializedError {
  name: string;
  message: string;
  code?: string;
  remedy?: string;
}

type ToWorker = { id: number; method: string; args: unknown[]; isAbortable: boolean } | { abort: number };
type FromWorker = { id: number; value?: unknown; error?: SerializedError } | { notice: unknown };

/** The buffers that `value` or its properties own whole. They move between threads without a copy. */
function ownedBuffers(value: unknown): TransferListItem[] {
  if (typeof value !== 'object') return [];
  const views = ArrayBuffer.isView(value) || Array.isArray(value) ? [value] : Object.values(value ?? {});
  return views
    .filter((view) => ArrayBuffer.isView(view) && view.byteLength > 0 && view.byteLength === view.buffer.byteLength)
    .map((view) => (view as Uint8Array).buffer)
    .filter((buffer) => buffer instanceof ArrayBuffer);
}

function serializeError(error: unknown): SerializedError {
  const { name = 'Error', remedy } = Object(error) as Partial<SerializedError>;
  return { name, message: messageOf(error), code: codeOf(error), remedy };
}

function deserializeError({ name, message, code, remedy }: SerializedError): Error {
  if (remedy !== undefined) return new BucketlineError(code as ErrorCode, message, remedy);
  return Object.assign(new Error(message), { name, code });
}

const post = (message: FromWorker, moved: TransferListItem[] = []): void => parentPort?.postMessage(message, moved);

/** Sends the client a message that answers no call. */
export const notify = (notice: unknown): void => post({ notice });

/** Answers a `WorkerClient`. A call that was made with a signal gets one as its last argument. */
export function serve(methods: Methods, serialize = serializeError): void {
  const open = new Map<number, AbortController>();
  parentPort?.on('message', async (message: ToWorker) => {
    if ('abort' in message) return open.get(message.abort)?.abort();
    const { id, method, args, isAbortable } = message;
    if (isAbortable) args.push(open.set(id, new AbortController()).get(id)?.signal);
    try {
      const value = await methods[method](...(args as never[]));
      post({ id, value }, ownedBuffers(value));
    } catch (error) {
      post({ id, error: serialize(error) });
    } finally {
      open.delete(id);
    }
  });
}

interface ClientOptions {
  worker?: WorkerOptions;
  onNotice?(notice: never): void;
  deserialize?(error: SerializedError): Error;
  /** The error for the calls that are open when the thread crashes or exits. */
  explainEnd?(cause: { error: unknown } | { exitCode: number }): Error;
}

/**
 * Calls the methods that a worker thread serves. Typed arrays that own their buffer are moved, not copied,
 * so the caller must not use them again. An idle worker does not keep the process alive.
 */
export class WorkerClient<Api extends Methods> {
  readonly worker: Worker;
  readonly #calls = new Map<number, { resolve(value: never): void; reject(error: Error): void }>();
  #nextId = 0;
  #ended?: Error;

  constructor(script: URL, { worker, onNotice, deserialize = deserializeError, explainEnd }: ClientOptions = {}) {
    // The host's own flags, such as --input-type, would break a worker.
    this.worker = new Worker(script, worker ?? { execArgv: [], resourceLimits: { maxYoungGenerationSizeMb: 8 } });
    this.worker.on('message', (message: FromWorker) => {
      if ('notice' in message) onNotice?.(message.notice as never);
      else if (message.error) this.#take(message.id)?.reject(deserialize(message.error));
      else this.#take(message.id)?.resolve(message.value as never);
    });
    this.worker.on('error', (error: Error) => void this.close(explainEnd?.({ error }) ?? error));
    this.worker.on('exit', (exitCode) => void this.close(explainEnd?.({ exitCode })));
    this.worker.unref();
  }

  get hasEnded(): boolean {
    return this.#ended !== undefined;
  }

  call<Name extends keyof Api & string>(
    method: Name,
    ...args: Parameters<Api[Name]>
  ): Promise<Awaited<ReturnType<Api[Name]>>> {
    return this.request(method, args);
  }

  /** As `call`. When the signal fires, this rejects at once, and the method's own signal fires. */
  request<Result>(method: keyof Api & string, args: unknown[], signal?: AbortSignal): Promise<Result> {
    if (this.#ended) return Promise.reject(this.#ended);
    return new Promise((resolve, reject) => {
      const id = this.#nextId++;
      this.worker.postMessage(
        { id, method, args, isAbortable: !!signal } satisfies ToWorker,
        args.flatMap(ownedBuffers),
      );
      this.#calls.set(id, { resolve, reject });
      this.worker.ref();
      signal?.addEventListener('abort', () => {
        if (this.#calls.has(id)) this.worker.postMessage({ abort: id } satisfies ToWorker);
        this.#take(id)?.reject(signal.reason);
      });
    });
  }

  /** Ends the thread. The calls that are open reject with `error`. */
  async close(error: Error = new Error('The worker thread ended.')): Promise<void> {
    this.#ended ??= error;
    for (const id of [...this.#calls.keys()]) this.#take(id)?.reject(this.#ended);
    await this.worker.terminate();
  }

  #take(id: number): { resolve(value: never): void; reject(error: Error): void } | undefined {
    const call = this.#calls.get(id);
    if (this.#calls.delete(id) && this.#calls.size === 0) this.worker.unref();
    return call;
  }
}
