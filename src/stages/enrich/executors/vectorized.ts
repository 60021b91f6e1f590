import { Condition } from '../../../common/condition.js';
import type { RowCounts } from '../../../engine/pending-rows.js';
import { RangeRunner } from '../../../engine/range-runner.js';
import type { Job } from '../../../job/job.js';
import type { VectorizedPlugin } from '../../../plugins/built-in-plugin.js';

/** What the executors for whole columns and for tables share. They store nothing until a bucket is written. */
export abstract class VectorizedExecutor extends RangeRunner {
  readonly storesAnswers = false;
  readonly counts: RowCounts = { enriched: 0, cached: 0, skipped: 0, failed: 0 };
  protected readonly plugin: VectorizedPlugin;
  /** Is notified when results are closed, and when the run stops. */
  protected readonly changed = new Condition();

  constructor({ plugin, settings }: Job, hasSucceeded: boolean) {
    const vectorized = plugin.vectorized as VectorizedPlugin;
    super(vectorized.size, { ...settings, concurrency: vectorized.concurrency }, hasSucceeded);
    this.plugin = vectorized;
    this.control.signal.addEventListener('abort', () => this.changed.notify());
  }

  abstract get hasRoom(): boolean;

  protected untilRoom(): Promise<void> {
    return this.changed.until(() => this.hasRoom || this.control.signal.aborted);
  }
}
