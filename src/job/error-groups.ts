import { causeOf } from '../engine/dispatch/circuit-breaker.js';

const MAX_CAUSES = 100;

/** The rows that failed for one cause, with the message and the place of one of them. */
export interface ErrorGroup {
  message: string;
  rows: number;
  bucket: string | null;
  row: number;
}

export class ErrorGroups {
  readonly #causes = new Map<string, ErrorGroup>();

  add({ message, rows, bucket, row }: ErrorGroup): void {
    const isListed = this.#causes.has(causeOf(message)) || this.#causes.size < MAX_CAUSES;
    const cause = isListed ? causeOf(message) : '';
    const group = this.#causes.get(cause) ?? { message: isListed ? message : 'Other causes.', rows: 0, bucket, row };
    group.rows += rows;
    this.#causes.set(cause, group);
  }

  /** The commonest first. */
  list(): ErrorGroup[] {
    return [...this.#causes.values()].sort((a, b) => b.rows - a.rows);
  }
}
