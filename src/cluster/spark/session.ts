import { createInterface } from 'node:readline';
import type { Duplex } from 'node:stream';
import { type BucketlineError, failure, stopReason } from '../../common/errors.js';
import type { TaskError } from './mailbox.js';

export interface SparkJob {
  /** The paths of archives. */
  runtime?: string;
  files: string;
  order: string;
  shards: number[];
}

interface Reply {
  id: number;
  result?: unknown;
  error?: string;
}

/** A Spark session, which the Python driver holds. They talk in lines of JSON. */
export class Session {
  readonly #channel: Duplex;
  readonly #waiting = new Map<number, (reply: Reply) => void>();
  readonly #ended: Promise<BucketlineError>;
  #next = 0;

  /** `whyEnded` is asked if the channel closes while an answer is awaited. */
  constructor(channel: Duplex, whyEnded: () => Promise<BucketlineError>) {
    this.#channel = channel.on('error', () => {});
    const lines = createInterface({ input: channel }).on('error', () => {});
    lines.on('line', (line) => {
      const reply: Reply = JSON.parse(line);
      this.#waiting.get(reply.id)?.(reply);
    });
    this.#ended = new Promise((resolve) => channel.once('close', resolve)).then(whyEnded);
  }

  /** About how many tasks the cluster can run at once. */
  parallelism(signal?: AbortSignal): Promise<number> {
    return this.ask({ op: 'parallelism' }, signal);
  }

  /** Resolves to the errors that tasks could report in no other way. The signal cancels the job. */
  run(job: SparkJob, signal: AbortSignal): Promise<TaskError[]> {
    return this.ask({ op: 'run', ...job }, signal);
  }

  ask<T>(request: { op: string }, signal?: AbortSignal): Promise<T> {
    const id = this.#next++;
    const send = (message: object): boolean => this.#channel.write(`${JSON.stringify({ ...message, id })}\n`);
    return new Promise((resolve, reject) => {
      const cancel = (): void => {
        send({ op: 'cancel' });
        reject(stopReason(signal as AbortSignal));
      };
      if (signal?.aborted) return reject(stopReason(signal));
      signal?.addEventListener('abort', cancel);
      this.#waiting.set(id, ({ result, error }) => {
        signal?.removeEventListener('abort', cancel);
        const remedy = "Spark's logs say more. Finished buckets are kept, so run the same command again to go on.";
        if (error === undefined) resolve(result as T);
        else reject(failure(`Spark failed: ${error}`, remedy));
      });
      void this.#ended.then(reject);
      send(request);
    });
  }

  close(): void {
    this.#channel.end();
  }
}
