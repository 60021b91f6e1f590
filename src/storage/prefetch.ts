import { free } from '../common/memory.js';
import type { ByteSource } from './store.js';

export interface PrefetchedSource extends ByteSource {
  /** Frees the range. What was read from it must not be used again, and later reads go to the source. */
  release(): void;
}

/** Serves reads inside one range from memory, after a single read of it. */
export async function prefetch(source: ByteSource, start: number, length: number): Promise<PrefetchedSource> {
  const bytes = await source.read(start, length);
  const read: ByteSource['read'] = async (offset, wanted) => {
    const from = offset - start;
    return from >= 0 && from + wanted <= bytes.length
      ? bytes.subarray(from, from + wanted)
      : source.read(offset, wanted);
  };
  return { ...source, read, release: () => free(bytes) };
}
