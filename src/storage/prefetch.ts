import type { ByteSource } from './store.js';

/** Serves reads inside one range from memory, after a single read of it. */
export async function prefetch(source: ByteSource, start: number, length: number): Promise<ByteSource> {
  const bytes = await source.read(start, length);
  const read: ByteSource['read'] = async (offset, wanted) => {
    const from = offset - start;
    return from >= 0 && from + wanted <= bytes.length
      ? bytes.subarray(from, from + wanted)
      : source.read(offset, wanted);
  };
  return { ...source, read };
}
