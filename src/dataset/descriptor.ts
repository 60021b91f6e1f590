import type { Shard } from '../common/option-types.js';
import type { FileMeta } from '../formats/parquet/file-meta.js';
import { resolve } from '../storage/paths.js';
import type { WorkContext } from '../storage/scratch.js';
import { type Dataset, openDataset, requireManifest } from './dataset.js';
import { findFiles } from './find-files.js';
import type { BucketEntry } from './manifest.js';
import type { ReadOptions } from './read-files.js';
import { chooseSamples, hashSchema, openSomeFiles } from './samples.js';

/** What one process found on opening a folder of buckets, with which a shard need read only its own files' footers. */
export interface DatasetDescriptor extends Pick<Dataset, 'origin' | 'steps'> {
  folder: string;
  isOurs: boolean;
  schemaHash: string;
  /** The files that decide the columns. */
  samples: string[];
  buckets: Array<{ entry: BucketEntry; id: string; files: Array<[path: string, footer: string]> }>;
}

type Opened = Omit<Dataset, 'buckets' | 'origin' | 'steps'> & { parts: FileMeta[] };

const absolutePath = ({ path }: { path: string }): string => resolve('.', path);

export function describeDataset({ folder, origin, steps, schema, buckets, stamps }: Dataset): DatasetDescriptor {
  const parts = buckets.flatMap((bucket) => bucket.parts);
  return {
    folder: resolve('.', folder),
    isOurs: stamps.length > 0,
    origin,
    steps,
    schemaHash: hashSchema(schema),
    samples: chooseSamples(parts).map(absolutePath),
    buckets: buckets.map(({ entry, id, parts }) => ({
      entry,
      id,
      files: parts.map((part) => [absolutePath(part), part.id]),
    })),
  };
}

async function openOurs({ folder, buckets }: DatasetDescriptor, isWanted: (path: string) => boolean): Promise<Opened> {
  const manifest = await requireManifest(folder);
  const wanted = manifest.buckets.filter((_, index) => buckets[index]?.files.some(([path]) => isWanted(path)));
  const opened = await openDataset(folder, { ...manifest, buckets: wanted });
  return { ...opened, parts: opened.buckets.flatMap((bucket) => bucket.parts) };
}

/** The buckets of other shards have no parts. Resolves to undefined if the files are not those of the descriptor. */
export async function openShard(
  descriptor: DatasetDescriptor,
  shard: Shard,
  reading: ReadOptions,
  context: WorkContext,
): Promise<Dataset | undefined> {
  const { folder, origin, steps } = descriptor;
  const isOwn = (_: unknown, index: number): boolean => index % shard.count === shard.index;
  const own = descriptor.buckets.filter(isOwn).flatMap(({ files }) => files);
  const wanted = new Set([...descriptor.samples, ...own.map(([path]) => path)]);
  const open = async (isWanted: (path: string) => boolean): Promise<Opened> =>
    descriptor.isOurs
      ? openOurs(descriptor, isWanted)
      : {
          folder,
          madeBy: new Map(),
          stamps: [],
          ...(await openSomeFiles(await findFiles(folder, context), ({ path }) => isWanted(path), reading, context)),
        };

  // Where files disagree on a type, the choice depends on which of them hold values, so it may take them all.
  const some = await open((path) => wanted.has(path)).catch(() => undefined);
  const { parts, ...opened } =
    some && hashSchema(some.schema) === descriptor.schemaHash ? some : await open(() => true);
  const byPath = new Map(parts.map((part) => [absolutePath(part), part]));
  if (hashSchema(opened.schema) !== descriptor.schemaHash || own.some(([path, id]) => byPath.get(path)?.id !== id))
    return undefined;
  const buckets = descriptor.buckets.map(({ entry, id, files }, index) => ({
    entry,
    id,
    parts: isOwn(entry, index) ? files.map(([path]) => byPath.get(path) as FileMeta) : [],
  }));
  return { ...opened, origin, steps, buckets };
}
