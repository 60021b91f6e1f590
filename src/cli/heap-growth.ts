// V8 collects when the heap, with all buffers that were made since, has grown by a factor. For a small heap that is every
// few responses, and for a large one it wastes memory. A fixed amount suits both.

const SLACK_BYTES = 48 * 2 ** 20;
/** Threads start more slowly once a flag has changed, so this begins when they have. */
const EVERY_MS = 2500;

/** It is for the whole process, so the library does not do it. */
export function tuneHeapGrowth(): void {
  let before = Number.POSITIVE_INFINITY;
  setInterval(() => {
    const v8 = process.getBuiltinModule('node:v8');
    const used = v8.getHeapSpaceStatistics().find(({ space_name }) => space_name === 'old_space')?.space_used_size ?? 0;
    // The smaller of two readings is nearer to what is live.
    const percent = Math.round((100 * SLACK_BYTES) / Math.min(before, used));
    before = used;
    v8.setFlagsFromString(`--heap-growing-percent=${Math.max(50, Math.min(500, percent))}`);
  }, EVERY_MS).unref();
}
