// A bucket's id is a hash of its encoded pages. So that buckets which are written again keep their ids, and with them
// all that was made from them, they are written by the same version of the encoder as before.
import { AsyncLocalStorage } from 'node:async_hooks';

/** The first release wrote 3, which takes all rows to be of one size. 4 measures them. */
export const ENCODER_VERSION = 4;

const olderVersion = new AsyncLocalStorage<number>();

export const withEncoderVersion = <T>(version: number, work: () => Promise<T>): Promise<T> =>
  // Once it is used, the storage slows every promise of the process.
  version >= ENCODER_VERSION ? work() : olderVersion.run(version, work);

/** Whether a window or block of large rows is cut short. */
export const measuresRows = (): boolean => olderVersion.getStore() === undefined;
