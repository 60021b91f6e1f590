import { sum } from '../common/collections.js';
import { BucketlineError } from '../common/errors.js';
import { ThrottledError, TransientError } from './call-errors.js';
import type { Item } from './dispatch/batch.js';
import type { Service } from './dispatch/call.js';
import { Dispatcher, type RunControl } from './dispatch/dispatcher.js';
import type { EngineSettings } from './settings.js';

/** Long enough to hide the cost of a call, and short enough to keep every core busy to the end. */
const CALL_MS = 100;
const GROWTH = 8;
/** Each step of narrowing down an endless loop waits for the timeout, so it takes few. */
const PARTS_AFTER_TIMEOUT = 32;

/** A task keeps its own results. */
const NO_ANSWER = new Uint8Array();

/** How far a call got. */
export interface PartialResult {
  /** The units from its start that have their results. */
  done: number;
  error?: Error;
  /** The unit, from its start, that the error is about, if that is known. */
  failedUnit?: number;
  timedOut?: boolean;
}

/** Work on numbered units, such as rows or groups, that can be done a range at a time. */
export interface RangeTask {
  call(from: number, to: number, signal: AbortSignal): Promise<PartialResult>;
  failed(unit: number, error: string): void;
}

interface Range {
  from: number;
  to: number;
  task: RangeTask & { complete(units: number): void };
}

type RangeItem = Item & { input: Range };

/**
 * The engine for work on whole columns, which has no use for an answer to each row: it cuts ranges into calls, makes
 * them under the same limits and retries, and narrows a failure down to the units that cause it.
 */
export class RangeRunner {
  readonly control: RunControl;
  readonly #dispatcher: Dispatcher<RangeItem>;
  readonly #isTimed: boolean;
  readonly #queue: Range[] = [];
  readonly #cancels = new Set<() => void>();
  #size: number;
  #isPumping = false;

  constructor(size: number | 'timed', settings: EngineSettings, hasSucceeded: boolean) {
    this.#isTimed = size === 'timed';
    this.#size = size === 'timed' ? 1 : size;
    const call: Service['call'] = ([range], { signal }) => this.#call(range as Range, signal).then(() => [NO_ANSWER]);
    this.#dispatcher = new Dispatcher<RangeItem>({ call, encode: () => NO_ANSWER }, settings, hasSucceeded, {
      answered: async () => {},
      failed: ({ input }, error) => this.#narrow(input, error.message, 2),
    });
    this.control = this.#dispatcher;
    void this.#dispatcher.drained.then(() => {
      for (const cancel of this.#cancels) cancel();
    });
  }

  /** Resolves to true when every unit of the ranges is done or has failed, or to false when the run stopped first. */
  run(ranges: ReadonlyArray<readonly [from: number, to: number]>, task: RangeTask): Promise<boolean> {
    let left = sum(ranges, ([from, to]) => to - from);
    if (left === 0 || this.control.signal.aborted) return Promise.resolve(left === 0);
    return new Promise((resolve) => {
      const cancel = (): void => resolve(false);
      this.#cancels.add(cancel);
      const complete = (units: number): void => {
        left -= units;
        if (left === 0 && this.#cancels.delete(cancel)) resolve(true);
      };
      const counted = { ...task, complete };
      for (const [from, to] of ranges) if (from < to) this.#queue.push({ from, to, task: counted });
      void this.#pump();
    });
  }

  close(): Promise<void> {
    this.control.stop(undefined);
    return this.#dispatcher.drained;
  }

  async #pump(): Promise<void> {
    if (this.#isPumping) return;
    this.#isPumping = true;
    while (this.#queue.length > 0 && !this.control.signal.aborted) {
      await this.#dispatcher.untilRoom();
      const [next] = this.#queue;
      const input = { ...next, to: Math.min(next.to, next.from + this.#size) };
      next.from = input.to;
      if (next.from === next.to) this.#queue.shift();
      this.#dispatcher.dispatch([{ input, tokens: 0, failedBefore: false }]);
    }
    this.#isPumping = false;
  }

  /** Ahead of the rest, which reaches single units soonest. */
  #requeue(...ranges: Range[]): void {
    this.#queue.unshift(...ranges.filter(({ from, to }) => from < to));
    void this.#pump();
  }

  /** Throws what the dispatcher is to retry, after cutting the range down to that. */
  async #call(range: Range, signal: AbortSignal): Promise<void> {
    const { from, to, task } = range;
    const started = performance.now();
    const { done, error, failedUnit, timedOut } = await task.call(from, to, signal);
    task.complete(done);
    range.from += done;
    if (!error) return this.#retime(done, performance.now() - started);
    if (failedUnit !== undefined) {
      this.#requeue({ ...range, to: from + failedUnit }, { ...range, from: from + failedUnit + 1 });
      [range.from, range.to] = [from + failedUnit, from + failedUnit + 1];
    }
    if ([ThrottledError, TransientError, BucketlineError].some((type) => error instanceof type)) throw error;
    this.#narrow(range, error.message, timedOut ? PARTS_AFTER_TIMEOUT : 2);
  }

  #retime(units: number, ms: number): void {
    const fitting = Math.ceil((units * CALL_MS) / ms);
    if (this.#isTimed) this.#size = ms > CALL_MS ? fitting : Math.max(this.#size, Math.min(fitting, GROWTH * units));
  }

  #narrow({ from, to, task }: Range, error: string, parts: number): void {
    if (to - from === 1) {
      task.failed(from, error);
      task.complete(1);
      return;
    }
    const step = Math.ceil((to - from) / parts);
    const starts = Array.from({ length: Math.ceil((to - from) / step) }, (_, index) => from + index * step);
    this.#requeue(...starts.map((start) => ({ from: start, to: Math.min(to, start + step), task })));
  }
}
