import { tmpdir } from 'node:os';
import { TemporaryFile } from '../../../storage/local/temporary-file.js';
import type { IndexedPage } from '../page-format.js';

const MIN_CAPACITY = 256 * 2 ** 20;
const IDLE_MS = 60_000;

/** A temporary file of unpacked pages. It outlasts a reader, since a file is opened anew for each slice. */
export class Spill extends TemporaryFile {
  readonly pages = new Map<string, Promise<IndexedPage>>();
  capacity = MIN_CAPACITY;
  users = 0;
}

let current: Spill | undefined;

function retire(): void {
  if (current?.users === 0) current.close();
  current = undefined;
}

const retireIdle = setTimeout(retire, IDLE_MS).unref();

/**
 * `neededBytes` is the size of all pages that are in use at once. A file of several times that size holds mostly pages
 * that have been read to their end, so it is replaced by an empty one.
 */
export async function withSpill<T>(neededBytes: number, use: (spill: Spill) => Promise<T>): Promise<T> {
  if (current && current.size > Math.max(current.capacity, 4 * neededBytes)) retire();
  current ??= new Spill(tmpdir());
  const spill = current;
  spill.capacity = Math.max(spill.capacity, 4 * neededBytes);
  spill.users++;
  try {
    return await use(spill);
  } finally {
    if (--spill.users === 0 && spill !== current) spill.close();
    retireIdle.refresh();
  }
}
