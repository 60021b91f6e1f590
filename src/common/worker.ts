import { parentPort, type TransferListItem, Worker } from 'node:worker_threads';
import { BucketlineError, codeOf, type ErrorCode, messageOf } from './errors.js';

type Methods = Record<string, (...args: never[]) => unknown>;
type Request = { id: number; method: string; args: unknown[] };
type Fault = { name: string; message: string; code?: string; remedy?: string };
type Reply = { id: number; value?: unknown; fault?: Fault };

/** The buffers that `value` or its properties own whole. They move between threads without a copy. */
function ownedBuffers(value: unknown): TransferListItem[] {
  const views = ArrayBuffer.isView(value) || Array.isArray(value) ? [value] : Object.values(value ?? {});
  return views
    .filter((view) => ArrayBuffer.isView(view) && view.byteLength > 0 && view.byteLength === view.buffer.byteLength)
    .map((view) => (view as Uint8Array).buffer as ArrayBuffer);
}

/** Answers a `WorkerClient`, from inside a worker thread. */
export function serve(methods: Methods): void {
  parentPort?.on('message', async ({ id, method, args }: Request) => {
    try {
      const value = await methods[method](...(args as never[]));
      parentPort?.postMessage({ id, value } satisfies Reply, typeof value === 'object' ? ownedBuffers(value) : []);
    } catch (error) {
      const { name = 'Error', remedy } = Object(error) as Partial<Fault>;
      const fault = { name, message: messageOf(error), code: codeOf(error), remedy };
      parentPort?.postMessage({ id, fault } satisfies Reply);
    }
  });
}

function revive({ name, message, code, remedy }: Fault): Error {
  if (remedy !== undefined) return new BucketlineError(code as ErrorCode, message, remedy);
  return Object.assign(new Error(message), { name, code });
}

/**
 * Calls the methods that a worker thread serves. Typed arrays that own their buffer are moved, not copied,
 * so the caller must not use them again. An idle worker does not keep the process alive.
 */
export class WorkerClient<Api extends Methods> {
  readonly #worker: Worker;
  readonly #calls = new Map<number, { resolve: (value: never) => void; reject: (error: Error) => void }>();
  #nextId = 0;
  #ended?: Error;

  constructor(script: URL) {
    // The host's own flags, such as --input-type, would break a worker.
    this.#worker = new Worker(script, { execArgv: [], resourceLimits: { maxYoungGenerationSizeMb: 8 } });
    this.#worker.on('message', (reply: Reply) => this.#settle(reply));
    this.#worker.on('error', (error) => this.#end(error));
    this.#worker.on('exit', () => this.#end(new Error('The worker thread ended.')));
    this.#worker.unref();
  }

  call<Name extends keyof Api & string>(
    method: Name,
    ...args: Parameters<Api[Name]>
  ): Promise<Awaited<ReturnType<Api[Name]>>> {
    if (this.#ended) return Promise.reject(this.#ended);
    return new Promise((resolve, reject) => {
      const id = this.#nextId++;
      const moved = args.flatMap((arg) => (typeof arg === 'object' ? ownedBuffers(arg) : []));
      this.#worker.postMessage({ id, method, args } satisfies Request, moved);
      this.#calls.set(id, { resolve, reject });
      this.#worker.ref();
    });
  }

  async close(): Promise<void> {
    await this.#worker.terminate();
  }

  #settle({ id, value, fault }: Reply): void {
    const call = this.#calls.get(id);
    this.#calls.delete(id);
    if (this.#calls.size === 0) this.#worker.unref();
    if (fault) call?.reject(revive(fault));
    else call?.resolve(value as never);
  }

  #end(error: Error): void {
    this.#ended ??= error;
    for (const call of this.#calls.values()) call.reject(this.#ended);
    this.#calls.clear();
  }
}
