import { deserialize, serialize } from 'node:v8';
import { InputError } from '../../engine/call-errors.js';
import type { CallContext } from '../../engine/plugin.js';
import { deserializeBatch, serializeBatch } from '../../table/arrow/serialize.js';
import { type Batch, joinBatches } from '../../table/batch.js';
import { bucketLabel, type Chunk, type ChunkOutcome, type ChunkResults } from '../built-in-plugin.js';
import { seriesNulls } from './arguments.js';
import type { Binding } from './bind.js';
import { deserializeResults, lengthOf, type RawResults } from './results/raw-results.js';
import type { ResultType } from './results/result-type.js';
import type { CallOptions, ThreadPool } from './thread/pool.js';
import {
  type CallPosition,
  type ChunkReply,
  type FunctionError,
  fromFunctionError,
  type Setup,
} from './thread/protocol.js';
import { ThreadEnded, type Timeout, WaitTimedOut } from './thread/thread.js';

/** A result as it is stored. V8's format keeps bigints, dates and typed arrays, and later versions read it. */
export const answerCodec = {
  encode: (bytes: unknown) => bytes as Uint8Array,
  decode: (bytes: Uint8Array): unknown => deserialize(bytes),
};

export class FunctionCalls {
  readonly #pool: ThreadPool;
  readonly #binding: Binding;
  readonly #limit: Timeout;
  readonly #isNumbered: boolean;
  #setup: Setup;
  /** What a trial call gave, until its row is asked for. */
  #tried?: { bucket: string; row: number; answer: Uint8Array | Error; isThrown?: boolean };

  constructor(pool: ThreadPool, binding: Binding, limit: Timeout, isNumbered: boolean) {
    this.#pool = pool;
    this.#binding = binding;
    this.#setup = binding.setup;
    this.#limit = limit;
    this.#isNumbered = isNumbered;
  }

  async rows(inputs: unknown[][], context: CallContext): Promise<Array<Uint8Array | Error>> {
    const { bucket, chunk, rows } = context.place as NonNullable<CallContext['place']>;
    const tried = this.#tried;
    if (tried?.bucket === bucket && tried.row === rows[0]) {
      this.#tried = undefined;
      return tried.isThrown ? Promise.reject(tried.answer) : [tried.answer];
    }
    const place = this.#placeOf(bucket, this.#setup.mode === 'row' ? rows[0] : chunk, rows);
    const answers = await this.#pool.call<Array<Uint8Array | FunctionError>>(
      { method: 'rows', inputs, place },
      this.#options(context.signal),
    );
    return answers.map((answer) => (answer instanceof Uint8Array ? answer : fromFunctionError(answer)));
  }

  async chunk(chunk: Chunk, signal: AbortSignal): Promise<ChunkOutcome> {
    return this.#ask(chunk, this.#options(signal)).then((reply) => this.#outcomeOf(reply, chunk), failedChunk);
  }

  /** A function that gives a promise, or speaks of a service, is one that waits. */
  async detectAsync(chunk: Chunk, signal: AbortSignal): Promise<ChunkOutcome | undefined> {
    const at = { bucket: chunk.bucket, row: chunk.start };
    let reply: ChunkReply;
    try {
      reply = await this.#ask(chunk, { ...this.#options(signal), setup: this.#binding.setup });
    } catch (error) {
      if (!(error instanceof WaitTimedOut)) return failedChunk(error);
      this.#tried = { ...at, answer: error, isThrown: true };
      return undefined;
    }
    if (reply.fault) this.#tried = { ...at, answer: fromFunctionError(reply.fault), isThrown: true };
    else if (reply.errors.size > 0 && reply.wasAsync)
      this.#tried = { ...at, answer: new InputError(reply.errors.get(0), { isRetryable: true }) };
    else if (reply.wasAsync)
      this.#tried = {
        ...at,
        answer: serialize((reply.results as { open: Array<{ values: unknown[] }> }).open[0].values[0]),
      };
    return this.#tried ? undefined : this.#outcomeOf(reply, chunk);
  }

  #ask({ batch, bucket, number, start, groupEnds }: Chunk, options: CallOptions): Promise<ChunkReply> {
    const place = this.#placeOf(bucket, number, [start, start + batch.rows]);
    return this.#pool.callAlone({ method: 'chunk', batch: serializeBatch(batch), place, groupEnds }, options);
  }

  #outcomeOf({ done, fault, failedUnit, errors, results, lacksNulls }: ChunkReply, { batch }: Chunk): ChunkOutcome {
    const type = (): ResultType => this.#binding.resultSchema.known?.type as ResultType;
    const open = results && 'open' in results ? results.open.map(deserializeResults) : [];
    const filled: RawResults[] = open.filter((raw) => lengthOf(raw) > 0);
    const typed = (): Batch => {
      if (results && 'typed' in results) return deserializeBatch(type().columns, results.typed);
      const isNull = this.#setup.mode === 'series' ? seriesNulls(batch, this.#setup, lacksNulls) : undefined;
      const batches = (filled.length > 0 ? filled : [{ values: [] }]).map((each) =>
        type().batchOf(each, errors, isNull),
      );
      return joinBatches(batches);
    };
    const given: ChunkResults = {
      sample: open,
      isEmpty: !!results && 'open' in results && filled.length === 0,
      errors,
      typed,
    };
    return {
      done,
      failedUnit,
      error: fault && fromFunctionError(fault),
      results: done > 0 ? given : undefined,
    };
  }

  #options(signal: AbortSignal): CallOptions {
    const resultType = this.#binding.resultSchema.known?.text;
    if (resultType !== this.#setup.resultType) this.#setup = { ...this.#setup, resultType };
    return { setup: this.#setup, signal, limit: this.#limit };
  }

  #placeOf(path: string, chunk: number, rows: CallPosition['rows']): CallPosition {
    return { bucket: bucketLabel(path, this.#isNumbered), chunk, rows };
  }
}

function failedChunk(error: unknown): ChunkOutcome {
  const failedUnit = error instanceof ThreadEnded || error instanceof WaitTimedOut ? error.unit : undefined;
  return {
    done: 0,
    error: error as Error,
    failedUnit,
    timedOut: error instanceof ThreadEnded && error.timedOut,
  };
}
