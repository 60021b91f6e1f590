import { tmpdir } from 'node:os';
import { BucketlineError, messageOf } from '../../common/errors.js';
import { earliest } from '../../dataset/format.js';
import type { ValuesCheck } from '../../engine/codec.js';
import { Engine, type EngineParts } from '../../engine/engine.js';
import type { Ticket } from '../../engine/ticket.js';
import { isUrl } from '../../storage/paths.js';
import { type Column, nameOf } from '../../table/columns.js';
import { encodeValues, valueChecker } from '../../table/new-columns.js';
import { WINDOW_BYTES } from '../../table/parquet/reader.js';
import type { Claim, Driver, Slice, Taking } from './driver.js';
import { Handover } from './handover.js';
import type { Job } from './job.js';
import type { OutputPlan, Workshop } from './output-plan.js';
import { JobAnswers, loadFailures, saveFailures } from './stores.js';
import type { Portion } from './tasks.js';

function valuesChecker(columns: readonly Column[]): ValuesCheck {
  const checks = columns.map(valueChecker);
  return (values) => {
    if (values.length !== columns.length)
      throw new Error(`${values.length} values came for ${columns.length} columns.`);
    return values.map((value, index) => {
      try {
        checks[index](value);
        return value ?? null;
      } catch (error) {
        throw new Error(`${nameOf(columns[index])}: ${messageOf(error)}.`);
      }
    });
  };
}

/** The check for a plan's new columns, unless their types are still to be inferred. */
export const checkFor = (plan: OutputPlan): ValuesCheck | undefined =>
  plan.isOpen ? undefined : valuesChecker(plan.arrangement.added.slice(0, -1));

function take(ticket: Ticket, from: number, { added, stamp, keptRowBytes, secrets }: Taking): Slice {
  const columns = added.slice(0, -1);
  const check = valuesChecker(columns);
  const values: unknown[][] = columns.map(() => []);
  const errors: Array<string | null> = [];
  const isKept: boolean[] = [];
  let to = from;
  for (let bytes = 0; to < ticket.rows.length && bytes < WINDOW_BYTES; to++) {
    const outcome = ticket.take(to, check);
    for (const [index, column] of values.entries())
      column.push(outcome.kind === 'answered' ? outcome.values[index] : null);
    errors.push(outcome.kind === 'failed' ? secrets.redact(outcome.error) || 'Failed with no message.' : null);
    isKept.push(outcome.kind === 'kept');
    if (outcome.kind === 'failed' || outcome.kind === 'skipped') stamp[outcome.kind]++;
    if (outcome.kind === 'kept') bytes += keptRowBytes;
    if (outcome.kind !== 'answered') continue;
    bytes += outcome.bytes;
    stamp.truncated += Number(outcome.isTruncated);
    stamp.oldestAnswer = earliest(stamp.oldestAnswer, outcome.answeredAt);
  }
  return { to, isKept, encode: (compression) => encodeValues(added, [...values, errors], compression) };
}

/** Sends rows through the engine, which stores each answer as it arrives. */
export class RowDriver implements Driver {
  readonly storesAnswers = true;
  readonly #engine: Engine;
  readonly #handover: Handover;
  readonly #cleanUp: () => Promise<void>;

  private constructor(job: Job, parts: EngineParts, handover: Handover, cleanUp: (engine: Engine) => Promise<void>) {
    this.#handover = handover;
    this.#engine = new Engine(job.plugin, job.settings, parts);
    this.#cleanUp = () => cleanUp(this.#engine);
  }

  static async open(shop: Workshop, hadGoodAnswer: boolean): Promise<RowDriver> {
    const { job } = shop;
    const { stateFolder, lease } = shop.folder;
    const store = await JobAnswers.open(job, stateFolder);
    const failures = await loadFailures(stateFolder, job);
    let check: ValuesCheck | undefined;
    const parts = {
      store,
      hadGoodAnswer: hadGoodAnswer || store.hasAnswers,
      hadGoodRow: hadGoodAnswer,
      check: () => (check ??= checkFor(shop.plan)),
      failures,
      scratch: job.ownFolder ?? (isUrl(lease.staging) ? tmpdir() : lease.staging),
    };
    const handover = await Handover.open(shop, store);
    return new RowDriver(job, parts, handover, async (engine) => {
      if (engine.signal.reason?.code === 'try-later')
        await saveFailures(stateFolder, job, failures, lease.staging).catch(() => {});
      if (job.ownFolder && engine.signal.reason instanceof BucketlineError) await handover.leave().catch(() => {});
      await store.close();
    });
  }

  get tally(): Driver['tally'] {
    return this.#engine.tally;
  }

  get traffic(): Driver['traffic'] {
    return this.#engine.traffic;
  }

  get oldestReused(): number | undefined {
    return this.#engine.oldestReused;
  }

  get waitingFor(): string | undefined {
    return this.#engine.waitingFor;
  }

  get signal(): AbortSignal {
    return this.#engine.signal;
  }

  get hasRoom(): boolean {
    return this.#engine.hasRoom;
  }

  async submit({ task, rows }: Portion): Promise<Claim> {
    await this.#handover.takeUp(task, rows);
    const ticket = await this.#engine.submit(rows);
    return {
      done: ticket.done,
      showTo(inference) {
        for (const answer of ticket.answers()) inference.addAnswer(answer);
      },
      take: (from, taking) => take(ticket, from, taking),
      close: () => ticket.close(),
    };
  }

  flush(): void {
    this.#engine.flush();
  }

  stop(reason: unknown): void {
    this.#engine.stop(reason);
  }

  abandon(): void {
    this.#engine.abandon();
  }

  async close(): Promise<void> {
    await this.#engine.close();
    await this.#cleanUp();
  }
}
