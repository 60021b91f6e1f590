import { messageOf } from '../../common/errors.js';
import { formatDuration } from '../../common/format.js';
import { InputError, TransientError } from '../call-errors.js';
import type { CallContext, Plugin, Quota, Usage } from '../plugin.js';
import type { OpenCall } from './open-calls.js';

/** What the dispatcher calls. */
export interface Service extends Pick<Plugin, 'meter' | 'hostPerInput'> {
  /** Calls may wait behind each other at a server. */
  mayQueue?: boolean;
  call(inputs: unknown[], context: CallContext): Promise<ReadonlyArray<unknown>>;
  /** Gives an answer's stored bytes, or the error of that input alone. */
  encode(answer: unknown): Uint8Array | Error;
}

/** What came of one call. */
export type CallResult =
  { answers: Array<Uint8Array | Error>; error?: undefined } | { error: Error; timedOut: boolean };

export interface CallHost {
  readonly timeoutMs?: number;
  announce(call: Call, quotas: readonly Quota[]): void;
  /** Books the request that was answered, and resolves when another may be sent. It rejects if none may. */
  nextRequest(call: Call): Promise<void>;
  /** Is called once. */
  ended(call: Call, result: CallResult): void;
}

/**
 * One call of a service, and its context. It ends on time even if the service ignores its signal. An `AbortSignal` costs
 * as much as a request on loopback, so one is made only for a plugin that asks for it.
 */
export class Call implements CallContext, OpenCall {
  usage?: Usage;
  hasEnded = false;
  sentAt = 0;
  since = 0;
  older?: OpenCall;
  newer?: OpenCall;
  isListed = false;
  readonly place: CallContext['place'];
  readonly #host: CallHost;
  #controller?: AbortController;
  #listener?: { abort(reason: Error): void };
  #reason?: Error;

  constructor(host: CallHost, place: CallContext['place']) {
    this.#host = host;
    this.place = place;
  }

  get signal(): AbortSignal {
    this.#controller ??= new AbortController();
    if (this.#reason) this.#controller.abort(this.#reason);
    return this.#controller.signal;
  }

  reportUsage(usage: Usage): void {
    this.usage = usage;
  }

  reportQuotas(quotas: readonly Quota[]): void {
    if (quotas.length > 0) this.#host.announce(this, quotas);
  }

  nextRequest(): Promise<void> {
    return this.#host.nextRequest(this);
  }

  listen(listener: { abort(reason: Error): void }): void {
    this.#listener = listener;
    if (this.#reason) listener.abort(this.#reason);
  }

  giveUp(timedOut: boolean): void {
    const error = new TransientError(
      timedOut
        ? `No answer within ${formatDuration((this.#host.timeoutMs ?? 0) / 1000)} (--timeout).`
        : 'The run stopped before the answer came.',
    );
    this.#end({ error, timedOut });
    this.#reason = error;
    this.#controller?.abort(error);
    this.#listener?.abort(error);
  }

  /** It never rejects. */
  async start(service: Service, inputs: unknown[]): Promise<void> {
    let result: CallResult;
    try {
      const given = await service.call(inputs, this);
      const answers: Array<Uint8Array | Error> = [];
      for (let index = 0; index < given.length; index++) answers.push(service.encode(given[index]));
      result = { answers };
    } catch (error) {
      result = { error: error instanceof Error ? error : new InputError(messageOf(error)), timedOut: false };
    }
    this.#end(result);
  }

  #end(result: CallResult): void {
    if (this.hasEnded) return;
    this.hasEnded = true;
    this.#host.ended(this, result);
  }
}

/** The cheap way to listen to a call's signal. A call has one such listener at a time. */
export function whenAborted(context: CallContext, listener: { abort(reason: Error): void }): void {
  if (context instanceof Call) context.listen(listener);
  else context.signal.addEventListener('abort', () => listener.abort(context.signal.reason));
}

/** Call before each request of a call but the first, as after a redirect. It waits for the budget and the rate limit. */
export const beforeNextRequest = async (context: CallContext): Promise<void> =>
  context instanceof Call ? context.nextRequest() : undefined;
