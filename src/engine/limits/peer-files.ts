import { randomUUID } from 'node:crypto';
import { mapAll } from '../../common/concurrent.js';
import { tryOr } from '../../common/errors.js';
import { listAll, putFile, readText, remove } from '../../storage/files.js';
import { join } from '../../storage/paths.js';

const FEW_PEERS = 8;

/** 1 among a few processes, and a power of two that grows with more. Each reads all others, so each does so less often. */
export const crowding = (peers: number): number => 2 ** Math.ceil(Math.log2(Math.max(1, peers / FEW_PEERS)));

export interface Peer<State> {
  name: string;
  state: State;
  /** How long ago it was written. */
  ageMs: number;
}

/**
 * A folder on any store in which each process keeps one small file. No file has two writers, so there is no lock. A
 * process writes and then reads, so of two that do so at once, at least one sees the other.
 */
export class PeerFiles<State> {
  readonly #folder: string;
  readonly #name: string;
  #known = new Map<string, { version: string; state?: State }>();

  constructor(folder: string, name: string = randomUUID()) {
    this.#name = `${name}.json`;
    this.#folder = folder;
  }

  write(state: State): Promise<void> {
    return putFile(join(this.#folder, this.#name), JSON.stringify(state));
  }

  /**
   * The files of the others that are no older than `maxAgeMs`. Those older than `keptMs` are removed. With
   * `hasJustWritten`, ages go by the store's clock, so that machines whose clocks differ agree on them.
   */
  async read(maxAgeMs: number, { keptMs = Infinity, hasJustWritten = false } = {}): Promise<Array<Peer<State>>> {
    const files = (await listAll(this.#folder)).filter(({ path }) => path.endsWith('.json'));
    const now = (hasJustWritten && files.find(({ path }) => path === this.#name)?.modifiedAt) || Date.now();
    const known = this.#known;
    this.#known = new Map();
    const peers = await mapAll(files, async ({ path: name, version, modifiedAt }) => {
      const ageMs = now - modifiedAt;
      if (name !== this.#name && ageMs > keptMs) await this.remove(name);
      if (name === this.#name || ageMs > maxAgeMs) return [];
      const isKnown = known.get(name)?.version === version;
      const text = isKnown ? undefined : await readText(join(this.#folder, name));
      const state: State | undefined = isKnown ? known.get(name)?.state : tryOr(() => JSON.parse(text ?? ''));
      this.#known.set(name, { version, state });
      return state ? [{ name, state, ageMs }] : [];
    });
    return peers.flat();
  }

  async remove(name = this.#name): Promise<void> {
    await remove(join(this.#folder, name)).catch(() => {});
  }
}
