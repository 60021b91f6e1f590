import { formatBytes, formatCost, formatCount, formatDuration } from '../common/format.js';
import type { Progress } from '../common/hooks.js';

/** The rate is taken over about this long, so that it follows a change. */
const RATE_WINDOW_MS = 20_000;
const VERBS = {
  download: 'Downloading',
  read: 'Reading',
  sort: 'Sorting',
  chunk: 'Chunking',
  bucketize: 'Bucketizing',
  search: 'Searching',
  count: 'Counting',
  enrich: 'Enriching',
  merge: 'Merging',
};

/** Turns progress into one line: rows, rate, time left, cost, and what is being waited for. */
export class ProgressLine {
  #task = '';
  #samples: Array<{ at: number; done: number }> = [];

  format({ phase, subject, done, total, failed, cost, waitingFor }: Progress): string {
    const rate = this.#rate(`${phase} ${subject}`, done);
    const isBytes = phase === 'download';
    const amount = isBytes ? formatBytes : formatCount;
    const share = total > 0 ? `/${amount(total)}${isBytes ? '' : ' rows'} (${Math.floor((100 * done) / total)}%)` : '';
    return [
      [VERBS[phase], subject, done + total > 0 && amount(done) + share].filter(Boolean).join(' '),
      rate > 0 && `${rate < 10 ? rate.toFixed(1) : amount(rate)}/s`,
      rate > 0 && done < total && `ETA ${formatDuration(Math.ceil((total - done) / rate))}`,
      !!cost && formatCost(cost),
      !!failed && `${formatCount(failed)} failed`,
      waitingFor && `waiting for ${waitingFor}`,
    ]
      .filter(Boolean)
      .join(' · ');
  }

  #rate(task: string, done: number): number {
    const at = performance.now();
    if (task !== this.#task) this.#samples = [];
    this.#task = task;
    const samples = this.#samples;
    if (samples.length === 0 || at - samples[samples.length - 1].at > 500) samples.push({ at, done });
    while (at - samples[0].at > RATE_WINDOW_MS && samples.length > 2) samples.shift();
    // The first moments are left out once there are later ones: they hold the rows that the cache had.
    const since = samples[samples.length > 3 ? 2 : 0];
    return at - since.at > 500 ? (1000 * (done - since.done)) / (at - since.at) : 0;
  }
}
