import { messageOf } from '../common/errors.js';
import { formatDuration } from '../common/format.js';
import { startTimer } from '../common/timers.js';
import { InputError, TransientError } from './call-errors.js';
import { codecOf } from './inputs.js';
import type { CallContext, Plugin, Usage } from './plugin.js';

/** What came of one call. Each answer is its stored bytes, or the error of that input alone. */
export type CallResult = { usage?: Usage; timedOut: boolean } & (
  | { answers: Array<Uint8Array | Error> }
  | { error: Error }
);

export interface CallOptions extends Pick<CallContext, 'place' | 'reportQuotas'> {
  timeoutMs?: number;
  /** Holds a way to give up on each open call. */
  open: Set<() => void>;
}

function encodeAnswers(plugin: Plugin, answers: unknown, expected: number): Array<Uint8Array | Error> {
  if (!Array.isArray(answers) || answers.length !== expected) {
    const given = Array.isArray(answers) ? answers.length : 'no list of';
    throw new InputError(`${plugin.name} gave ${given} answers for ${expected} inputs.`);
  }
  const codec = codecOf(plugin);
  return Array.from(answers, (answer) => (answer instanceof Error ? answer : codec.encode(answer)));
}

/** Calls a plugin once. It never rejects, and ends on time even if the plugin ignores its signal. */
export function callOnce(plugin: Plugin, inputs: unknown[], options: CallOptions): Promise<CallResult> {
  const { timeoutMs, open, place, reportQuotas } = options;
  return new Promise((resolve) => {
    const controller = new AbortController();
    let usage: Usage | undefined;
    const end = (result: { answers: Array<Uint8Array | Error> } | { error: Error }, timedOut = false): void => {
      clearTimeout(timer);
      open.delete(abandon);
      resolve({ ...result, usage, timedOut });
    };
    const giveUp = (error: TransientError, timedOut: boolean): void => {
      end({ error }, timedOut);
      controller.abort(error);
    };
    const abandon = (): void => giveUp(new TransientError('The run stopped before the answer came.'), false);
    const timeOut = (ms: number) => () =>
      giveUp(new TransientError(`No answer within ${formatDuration(ms / 1000)} (--timeout).`), true);
    const timer = timeoutMs === undefined ? undefined : startTimer(timeOut(timeoutMs), timeoutMs);
    open.add(abandon);

    const reportUsage = (reported: Usage): void => {
      usage = reported;
    };
    const context = { signal: controller.signal, place, reportQuotas, reportUsage };
    (async () => encodeAnswers(plugin, await plugin.call(inputs, context), inputs.length))().then(
      (answers) => end({ answers }),
      (error: unknown) => end({ error: error instanceof Error ? error : new InputError(messageOf(error)) }),
    );
  });
}
