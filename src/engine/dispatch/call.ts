import { messageOf } from '../../common/errors.js';
import { formatDuration } from '../../common/format.js';
import { startTimer } from '../../common/timers.js';
import { InputError, TransientError } from '../call-errors.js';
import type { CallContext, Plugin, Usage } from '../plugin.js';

/** What the dispatcher calls. */
export interface Service extends Pick<Plugin, 'meter' | 'hostPerInput'> {
  call(inputs: unknown[], context: CallContext): Promise<Array<Uint8Array | Error>>;
}

/** What came of one call. Each answer is its stored bytes, or the error of that input alone. */
export type CallResult = { usage?: Usage; timedOut: boolean } & (
  | { answers: Array<Uint8Array | Error> }
  | { error: Error }
);

export interface CallOptions extends Pick<CallContext, 'place' | 'reportQuotas'> {
  timeoutMs?: number;
  /** Books the request that was answered, and resolves when another may be sent. It rejects if none may. */
  nextRequest(): Promise<void>;
  /** Holds a way to give up on each open call. */
  open: Set<() => void>;
}

/** An `AbortSignal` costs as much as a request on loopback, so one is made only for a plugin that asks for it. */
class Context implements CallContext {
  usage?: Usage;
  readonly place: CallContext['place'];
  readonly reportQuotas: CallContext['reportQuotas'];
  readonly nextRequest: CallOptions['nextRequest'];
  readonly reportUsage = (usage: Usage): void => {
    this.usage = usage;
  };
  #controller?: AbortController;
  #listener?: (reason: Error) => void;
  #reason?: Error;

  constructor({ place, reportQuotas }: CallOptions, nextRequest: CallOptions['nextRequest']) {
    this.nextRequest = nextRequest;
    this.place = place;
    this.reportQuotas = reportQuotas;
  }

  get signal(): AbortSignal {
    this.#controller ??= new AbortController();
    if (this.#reason) this.#controller.abort(this.#reason);
    return this.#controller.signal;
  }

  listen(listener: (reason: Error) => void): void {
    this.#listener = listener;
    if (this.#reason) listener(this.#reason);
  }

  abort(reason: Error): void {
    this.#reason = reason;
    this.#controller?.abort(reason);
    this.#listener?.(reason);
  }
}

/** The cheap way to listen to a call's signal. A call has one such listener at a time. */
export function whenAborted(context: CallContext, listener: (reason: Error) => void): void {
  if (context instanceof Context) context.listen(listener);
  else context.signal.addEventListener('abort', () => listener(context.signal.reason));
}

/** Call before each request of a call but the first, as after a redirect. It waits for the budget and the rate limit. */
export const beforeNextRequest = async (context: CallContext): Promise<void> =>
  context instanceof Context ? context.nextRequest() : undefined;

/** Makes one call. It never rejects, and ends on time even if the service ignores its signal. */
export function callOnce(service: Service, inputs: unknown[], options: CallOptions): Promise<CallResult> {
  const { timeoutMs, open } = options;
  return new Promise((resolve) => {
    const context: Context = new Context(options, async () => {
      // The wait for the rate limit is not the service's time.
      clearTimeout(timer);
      await options.nextRequest();
      if (open.has(abandon)) timer = startClock();
    });
    const fail = (error: Error, timedOut = false): void => end({ error, usage: context.usage, timedOut });
    const end = (result: CallResult): void => {
      clearTimeout(timer);
      open.delete(abandon);
      resolve(result);
    };
    const giveUp = (error: TransientError, timedOut: boolean): void => {
      fail(error, timedOut);
      context.abort(error);
    };
    const abandon = (): void => giveUp(new TransientError('The run stopped before the answer came.'), false);
    const timeOut = (ms: number) => () =>
      giveUp(new TransientError(`No answer within ${formatDuration(ms / 1000)} (--timeout).`), true);
    const startClock = () => (timeoutMs === undefined ? undefined : startTimer(timeOut(timeoutMs), timeoutMs));
    let timer = startClock();
    open.add(abandon);

    void (async () => {
      try {
        const answers = await service.call(inputs, context);
        end({ answers, usage: context.usage, timedOut: false });
      } catch (error) {
        fail(error instanceof Error ? error : new InputError(messageOf(error)));
      }
    })();
  });
}
