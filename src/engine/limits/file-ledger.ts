import { sum } from '../../common/collections.js';
import { BucketlineError } from '../../common/errors.js';
import { formatCost, formatDuration, plural } from '../../common/format.js';
import { sleep } from '../../common/timers.js';
import { FLAG_OF_UNIT, type Ledger, type SharedBudget } from './allowance.js';
import { budgetSpent } from './budget.js';
import { crowding, PeerFiles } from './peer-files.js';

/** A later run may state a longer period than this one. */
const KEPT_MS = 35 * 86_400_000;
/** Claims are sized to last about this long, so a run that is killed forfeits little more than it spends meanwhile. */
const CLAIM_MS = 1000;
const MAX_CLAIM_SHARE = 1 / 50;
/** A run's claims that are closer together than this share of the period are one entry. */
const ENTRY_SHARE = 1 / 200;
const TRIES = 5;
const ACTIVE_MS = 120_000;

/** An amount that was spent no later than a time, in ms since 1970. */
type Entry = [at: number, amount: number];

/** A shared budget, kept as a file of entries for each process. What is claimed counts until it is given back. */
export class FileLedger implements Ledger {
  readonly budget: SharedBudget;
  claimed = 0;
  readonly #folder: string;
  readonly #files: PeerFiles<Entry[]>;
  #entries: Entry[] = [];
  #others: Entry[] = [];
  #entryBeganAt = -Infinity;
  #claimedAt = -Infinity;
  #refusedAt = -Infinity;
  #ahead = 0;
  /** The others that have claimed lately. */
  #activePeers = 0;
  #claiming: Promise<void> = Promise.resolve();

  constructor(folder: string, budget: SharedBudget) {
    this.#folder = folder;
    this.#files = new PeerFiles(folder);
    this.budget = budget;
  }

  get isExhausted(): boolean {
    return this.#refusedAt > -Infinity;
  }

  claim(total: number): Promise<void> {
    const claiming = this.#claiming.then(async () => {
      // Each waiting request asks, and the answer will not change so soon.
      if (total > this.claimed && performance.now() - this.#refusedAt > CLAIM_MS)
        await this.#claim(total - this.claimed);
    });
    this.#claiming = claiming.catch(() => {});
    return claiming;
  }

  async readRoom(keptMs = Infinity): Promise<number> {
    const peers = await this.#files.read(this.#periodMs + 60_000, { keptMs });
    this.#others = peers.flatMap(({ state }) => state);
    this.#activePeers = peers.filter(({ ageMs }) => ageMs < ACTIVE_MS).length;
    return this.budget.amount - sum(this.#current, ([, amount]) => amount);
  }

  setEntry(name: string, at: number, amount: number): Promise<void> {
    const file = new PeerFiles<Entry[]>(this.#folder, name);
    return amount > 0 ? file.write([[at, amount]]) : file.remove();
  }

  /** Gives back what was claimed and not spent. */
  async close(spent: number): Promise<void> {
    await this.#claiming;
    if (this.claimed === 0) return;
    let unused = this.claimed - spent;
    this.#entries[this.#entries.length - 1][0] = Date.now();
    for (const entry of this.#entries.toReversed()) {
      const taken = Math.min(unused, entry[1]);
      entry[1] -= taken;
      unused -= taken;
    }
    this.claimed = spent;
    await (spent > 0 ? this.#files.write(this.#entries) : this.#files.remove());
  }

  explain(needed: number): BucketlineError {
    const { unit, amount, period } = this.budget;
    const whole = unit === 'cost' ? formatCost(amount) : plural(amount, 'request');
    const name = period ? `${whole} ${/^\d/.test(period.text) ? 'in' : 'per'} ${period.text}` : whole;
    if (needed > amount && amount > 0) {
      const message = `One row may cost ${formatCost(needed)}, more than the whole budget of ${name}.`;
      return new BucketlineError('try-later', message, `Raise ${FLAG_OF_UNIT[unit]}.`);
    }
    if (!period) return budgetSpent(name);
    const [[oldest] = [Date.now()]] = this.#current.filter(([, each]) => each > 0).sort(([a], [b]) => a - b);
    const wait = formatDuration(Math.max(1, (oldest + period.ms - Date.now()) / 1000));
    return new BucketlineError(
      'try-later',
      `Stopped by the budget of ${name}.`,
      `Run the same command again to go on. The budget begins to come back in ${wait}.`,
    );
  }

  get #periodMs(): number {
    return this.budget.period?.ms ?? Infinity;
  }

  get #current(): Entry[] {
    return [...this.#others, ...this.#entries].filter(([at]) => at > Date.now() - this.#periodMs);
  }

  /** Takes less than is needed if that is all there is, since a smaller batch may fit. */
  async #claim(needed: number): Promise<void> {
    const { amount, unit } = this.budget;
    const isSoon = performance.now() - this.#claimedAt < CLAIM_MS * crowding(this.#activePeers);
    const most = (amount * MAX_CLAIM_SHARE) / crowding(this.#activePeers);
    this.#ahead = Math.min(most, isSoon ? 2 * this.#ahead + needed : this.#ahead / 2);
    this.#claimedAt = performance.now();
    const slack = amount * 1e-9;
    for (let tries = 1; tries <= TRIES; tries++) {
      const room = await this.readRoom(Math.max(KEPT_MS, 2 * this.#periodMs));
      const wanted = Math.min(room, needed + this.#ahead + slack);
      const taken = unit === 'requests' ? Math.floor(wanted) : wanted;
      if (taken <= slack) break;
      const before = { entries: this.#entries, beganAt: this.#entryBeganAt };
      await this.#write(this.#withEntry(taken));
      if ((await this.readRoom()) >= -slack) {
        this.claimed += taken;
        return;
      }
      // Another run claimed the same room at the same time.
      this.#entryBeganAt = before.beganAt;
      await this.#write(before.entries);
      await sleep(100 * tries * Math.random());
    }
    this.#refusedAt = performance.now();
  }

  /** The last claim was being spent until now, so it takes this time too. */
  #withEntry(amount: number): Entry[] {
    const now = Date.now();
    const [last, earlier] = [this.#entries.at(-1)?.[1] ?? 0, this.#entries.slice(0, -1)];
    if (now - this.#entryBeganAt < this.#periodMs * ENTRY_SHARE) return [...earlier, [now, last + amount]];
    this.#entryBeganAt = now;
    return [...earlier, ...(last > 0 ? [[now, last] as Entry] : []), [now, amount]];
  }

  async #write(entries: Entry[]): Promise<void> {
    await this.#files.write(entries);
    this.#entries = entries;
  }
}
