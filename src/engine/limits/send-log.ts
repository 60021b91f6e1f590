/** Requests that leave closer together than this share an entry. */
const ENTRY_MS = 20;
const KEPT_MS = 6 * 60_000;

/** Units count as accepted until they are known to be refused. */
export interface LogEntry {
  firstAt: number;
  /** When the last of its requests left. */
  at: number;
  accepted: number;
  refused: number;
}

/** The units that were sent in the last minutes. */
export class SendLog {
  #entries: LogEntry[] = [];

  add(units: number, now: number): LogEntry {
    let last = this.#entries.at(-1);
    if (!last || now - last.firstAt >= ENTRY_MS) {
      if (last && now - this.#entries[0].at > 2 * KEPT_MS)
        this.#entries = this.#entries.filter(({ at }) => now - at < KEPT_MS);
      last = { firstAt: now, at: now, accepted: 0, refused: 0 };
      this.#entries.push(last);
    }
    last.at = now;
    last.accepted += units;
    return last;
  }

  /** In `[from, to)`. */
  acceptedBetween(from: number, to: number): number {
    let units = 0;
    for (let index = this.#entries.length - 1; index >= 0 && this.#entries[index].at >= from - 1e-3; index--)
      if (this.#entries[index].firstAt < to) units += this.#entries[index].accepted;
    return units;
  }

  /** The time of the newest entry that, with all after it, holds more than `units`, unless that is before `since`. */
  findFilling(units: number, since: number, countsRefused: boolean): number | undefined {
    let held = 0;
    for (let index = this.#entries.length - 1; index >= 0 && this.#entries[index].at > since; index--) {
      const { at, accepted, refused } = this.#entries[index];
      held += accepted + (countsRefused ? refused : 0);
      if (held > units + 1e-6) return at;
    }
    return undefined;
  }

  /** When the last run of accepted requests before `to` began, after a pause of `idleMs`, unless that was before `from`. */
  findBurstStart(idleMs: number, from: number, to: number): number | undefined {
    let start: number | undefined;
    for (let index = this.#entries.length - 1; index >= 0; index--) {
      const { firstAt, at, accepted } = this.#entries[index];
      if (accepted < 1e-6 || firstAt >= to) continue;
      if (start !== undefined && start - at >= idleMs) break;
      if (at < from) return undefined;
      start = firstAt;
    }
    return start;
  }
}
