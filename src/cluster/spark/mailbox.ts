import { sum } from '../../common/collections.js';
import { mapAll } from '../../common/concurrent.js';
import type { ErrorDescription, Summary } from '../../common/errors.js';
import type { DatasetDescriptor } from '../../dataset/descriptor.js';
import type { Spending } from '../../engine/limits/allowance.js';
import { list, readText, writeAtomically } from '../../storage/files.js';
import { isLocal, join } from '../../storage/paths.js';

export interface DriverState {
  /** Rises for as long as the driver lives. */
  sequence: number;
  round: number;
  isStopped: boolean;
  /** The tasks among which quotas are divided. */
  activeTasks: number;
  /** The attempts that have been counted in that, and so may send. */
  admitted: string[];
}

export interface TaskError extends ErrorDescription {
  /** The shard's part of a budget was too small. */
  isOverBudget?: boolean;
}

/** What one attempt at a shard tells the driver, and later attempts. */
export interface Heartbeat {
  id: string;
  round: number;
  shard: number;
  sequence: number;
  /** It is `waiting` for the shard's lease. One that `left` was cut off or not needed, and decides nothing. */
  state: 'waiting' | 'working' | 'ended' | 'left';
  /** How many attempts of this round worked on the shard before it. */
  turn: number;
  /** At least what it has spent. */
  claimed: Spending;
  summary?: Summary;
  waitingFor?: string;
  lastError?: string;
  error?: TaskError;
  messages: Array<{ kind: 'onWarning' | 'onNote'; text: string }>;
}

/** At least what the attempts have spent. */
export const totalClaimed = (heartbeats: readonly Heartbeat[]): Spending => ({
  cost: sum(heartbeats, ({ claimed }) => claimed.cost),
  requests: sum(heartbeats, ({ claimed }) => claimed.requests),
});

export const isOver = ({ state }: Heartbeat): boolean => state === 'ended' || state === 'left';

/**
 * The files through which the driver and the tasks talk, since a shared folder is all that every cluster has. Each has
 * one writer. They lie in the staging folder of the driver's lease, and go with it.
 */
export class Mailbox {
  readonly #folder: string;
  readonly #over = new Map<string, Heartbeat>();

  constructor(folder: string) {
    this.#folder = folder;
  }

  /** How often it is worth looking, with so many tasks at it. */
  intervalMs(tasks: number): number {
    return Math.min(10_000, Math.max(isLocal(this.#folder) ? 250 : 1000, 25 * tasks));
  }

  readDriverState = (): Promise<DriverState | undefined> => this.#read('control.json');
  writeDriverState = (driverState: DriverState): Promise<void> => this.#write('control.json', driverState);
  readDataset = (): Promise<DatasetDescriptor | undefined> => this.#read('descriptor.json');
  writeDataset = (descriptor: DatasetDescriptor): Promise<void> => this.#write('descriptor.json', descriptor);

  writeHeartbeat(heartbeat: Heartbeat): Promise<void> {
    return this.#write(`report-${heartbeat.round}-${heartbeat.shard}-${heartbeat.id}.json`, heartbeat);
  }

  async readHeartbeats(of?: Pick<Heartbeat, 'round' | 'shard'>): Promise<Heartbeat[]> {
    const prefix = of ? `report-${of.round}-${of.shard}-` : 'report-';
    const names = (await list(this.#folder)).filter((name) => name.startsWith(prefix));
    const heartbeats = await mapAll(names, async (name) => {
      const heartbeat = this.#over.get(name) ?? (await this.#read<Heartbeat>(name));
      if (heartbeat && isOver(heartbeat)) this.#over.set(name, heartbeat);
      return heartbeat;
    });
    return heartbeats.filter((heartbeat) => heartbeat !== undefined);
  }

  async #read<T>(name: string): Promise<T | undefined> {
    const text = await readText(join(this.#folder, name));
    return text === undefined ? undefined : JSON.parse(text);
  }

  #write(name: string, value: unknown): Promise<void> {
    return writeAtomically(join(this.#folder, name), JSON.stringify(value), this.#folder);
  }
}
