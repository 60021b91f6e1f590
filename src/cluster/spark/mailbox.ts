import { deserialize, serialize } from 'node:v8';
import { mapAll } from '../../common/concurrent.js';
import type { ErrorDescription, Summary } from '../../common/errors.js';
import type { DatasetDescriptor, ShardDescriptor } from '../../dataset/descriptor.js';
import type { PreviousTable } from '../../job/plan.js';
import { list, putFile, readBytes, readText, writeAtomically } from '../../storage/files.js';
import { isLocal, join } from '../../storage/paths.js';

export interface DriverState {
  /** Rises for as long as the driver lives. */
  sequence: number;
  round: number;
  isStopped: boolean;
  /** A task has run out of budget, so no other need begin. */
  isOverBudget: boolean;
  activeTasks: number;
}

export interface TaskError extends ErrorDescription {
  /** It could claim no more of a budget, or it could not read its input. */
  kind?: 'budget' | 'input';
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
  summary?: Summary;
  /** The rows that it has gone through, where it has no summary. */
  done?: number;
  waitingFor?: string;
  lastError?: string;
  error?: TaskError;
  /** From `encodeValue`, once it has ended well. */
  result?: string;
  messages: Array<{ kind: 'onWarning' | 'onNote'; text: string }>;
}

/** What every task needs to know of the input. */
export interface TaskInput {
  dataset: DatasetDescriptor;
  previousTable?: PreviousTable;
}

export const isOver = ({ state }: Heartbeat): boolean => state === 'ended' || state === 'left';

/**
 * The files through which the driver and the tasks talk, since a shared folder is all that every cluster has. Each has
 * one writer. They lie in the staging folder of the driver's lease, and go with it.
 */
export class Mailbox {
  readonly folder: string;
  readonly #over = new Map<string, Heartbeat>();

  constructor(folder: string) {
    this.folder = folder;
  }

  /** How often it is worth looking, with so many tasks at it. */
  intervalMs(tasks: number): number {
    return Math.min(10_000, Math.max(isLocal(this.folder) ? 250 : 1000, 25 * tasks));
  }

  readDriverState = (): Promise<DriverState | undefined> => this.#read('control.json');
  writeDriverState = (driverState: DriverState): Promise<void> => this.#write('control.json', driverState);

  /** Call before any task starts. */
  async writeInput(input: TaskInput, shards: Iterable<[index: number, shard: ShardDescriptor]>): Promise<void> {
    await putFile(join(this.folder, 'input'), serialize(input));
    await mapAll(shards, ([index, shard]) => putFile(join(this.folder, `input-${index}`), serialize(shard)));
  }

  async readInput(index: number): Promise<TaskInput & { shard: ShardDescriptor }> {
    const read = async (name: string) => deserialize((await readBytes(join(this.folder, name))) as Buffer);
    const [input, shard] = await Promise.all([read('input'), read(`input-${index}`)]);
    return { ...input, shard };
  }

  writeHeartbeat(heartbeat: Heartbeat): Promise<void> {
    return this.#write(`report-${heartbeat.round}-${heartbeat.shard}-${heartbeat.id}.json`, heartbeat);
  }

  async readHeartbeats(of?: Pick<Heartbeat, 'round' | 'shard'>): Promise<Heartbeat[]> {
    const prefix = of ? `report-${of.round}-${of.shard}-` : 'report-';
    const names = (await list(this.folder)).filter((name) => name.startsWith(prefix));
    const heartbeats = await mapAll(names, async (name) => {
      const heartbeat = this.#over.get(name) ?? (await this.#read<Heartbeat>(name));
      if (heartbeat && isOver(heartbeat)) this.#over.set(name, heartbeat);
      return heartbeat;
    });
    return heartbeats.filter((heartbeat) => heartbeat !== undefined);
  }

  async #read<T>(name: string): Promise<T | undefined> {
    const text = await readText(join(this.folder, name));
    return text === undefined ? undefined : JSON.parse(text);
  }

  #write(name: string, value: unknown): Promise<void> {
    return writeAtomically(join(this.folder, name), JSON.stringify(value), this.folder);
  }
}
