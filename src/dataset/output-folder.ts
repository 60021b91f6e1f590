import { mapAll } from '../common/concurrent.js';
import { list, listAll, readText, remove, removeIfEmpty, stat, syncFolder, writeAtomically } from '../storage/files.js';
import { capabilitiesOf, dirname, join } from '../storage/paths.js';
import { type Destination, listUnmanagedFiles } from './check-output.js';
import { partPath, readStamped } from './dataset.js';
import { Lease, type LeaseKey } from './lease.js';
import { MANIFEST, type Manifest, manifestText, PART, STATE_FOLDER, SUCCESS } from './manifest.js';

/** A dataset that this run holds a lease on. It is left as it was until `begin`. */
export class OutputFolder {
  readonly path: string;
  readonly lease: Lease;
  readonly #overwrite: boolean;
  readonly #isNew: boolean;
  #begun?: Promise<void>;

  private constructor({ output, overwrite }: Destination, lease: Lease, isNew: boolean) {
    this.path = output;
    this.lease = lease;
    this.#overwrite = overwrite ?? false;
    this.#isNew = isNew;
  }

  static async take(destination: Destination, key: LeaseKey): Promise<OutputFolder> {
    const { output } = destination;
    const isNew = !(await stat(output));
    return new OutputFolder(destination, await Lease.take(join(output, STATE_FOLDER), output, key), isNew);
  }

  /** For what outlives a run but not the job. */
  get stateFolder(): string {
    return join(this.path, STATE_FOLDER);
  }

  async isEmpty(): Promise<boolean> {
    return (await list(this.path)).every((name) => name === STATE_FOLDER);
  }

  /** Makes the folder this manifest's dataset, with rows pending. Call it before each commit. */
  begin(manifest: Manifest): Promise<void> {
    this.#begun ??= this.#begin(manifest);
    return this.#begun.then(() => this.lease.confirm());
  }

  /** Call when every bucket is done. */
  async succeed(manifest: Manifest): Promise<void> {
    if ((await readText(join(this.path, MANIFEST))) !== manifestText(manifest)) await this.begin(manifest);
    const expected = new Set(manifest.buckets.map((bucket) => bucket.path));
    await (capabilitiesOf(this.path).hasFolders ? this.#removeStale('', expected) : this.#removeStaleObjects(expected));
    if (!(await stat(join(this.path, SUCCESS))))
      await writeAtomically(join(this.path, SUCCESS), '', this.lease.staging);
    await syncFolder(this.path);
  }

  async release(): Promise<void> {
    await this.lease.release();
    if (this.#isNew) await removeIfEmpty(this.path);
  }

  async #begin(manifest: Manifest): Promise<void> {
    if (this.#overwrite) await this.#removeForeign(manifest);
    await remove(join(this.path, SUCCESS));
    await writeAtomically(join(this.path, MANIFEST), manifestText(manifest), this.lease.staging);
  }

  /** A folder whose manifest is damaged counts as another writer's, but its buckets of this job are paid for, and stay. */
  async #removeForeign({ job, buckets }: Manifest): Promise<void> {
    const foreign = new Set(await listUnmanagedFiles(this.path));
    for (const bucket of buckets) {
      const [name] = bucket.path.split('/');
      if (foreign.has(name) && (await readStamped(partPath(this.path, bucket)))?.stamp.job === job)
        foreign.delete(name);
    }
    for (const name of foreign) await remove(join(this.path, name));
  }

  /** One listing serves for all folders. */
  async #removeStaleObjects(expected: ReadonlySet<string>): Promise<void> {
    const isPart = (path: string): boolean => /^([^/]*=[^/]*\/)+[^/=]*\.parquet$/.test(path);
    const isExpected = (path: string): boolean =>
      path.endsWith(`/${PART}`) && expected.has(path.slice(0, -PART.length - 1));
    const stale = (await listAll(this.path)).filter(({ path }) => isPart(path) && !isExpected(path));
    await mapAll(stale, ({ path }) => remove(join(this.path, path)));
  }

  /** Removes the parts that readers would take for this dataset's, and the hive folders that this leaves empty. */
  async #removeStale(folder: string, expected: ReadonlySet<string>): Promise<void> {
    for (const name of await list(join(this.path, folder))) {
      const path = folder ? `${folder}/${name}` : name;
      if (folder && name.endsWith('.parquet') && !name.includes('=')) {
        if (name !== PART || !expected.has(dirname(path))) await remove(join(this.path, path));
      } else if (name.includes('=')) {
        await this.#removeStale(path, expected);
        if (!expected.has(path)) await removeIfEmpty(join(this.path, path));
      }
    }
  }
}
