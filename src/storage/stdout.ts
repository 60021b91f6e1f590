import { EventEmitter } from 'node:events';
import { BucketlineError, codeOf } from '../common/errors.js';
import { storageError } from './errors.js';
import type { Sink } from './store.js';

/** The reader of a pipe has gone, as `head` does when it has enough. That is no failure. */
export class ClosedPipeError extends BucketlineError {
  constructor() {
    super('failed', 'The reader of stdout has gone.', 'Nothing is lost.');
  }
}

/** A sink that has nothing to finish, commit or take back. */
export function streamSink(path: string, write: Sink['write']): Sink {
  const nothing = async (): Promise<void> => {};
  return { path, write, finish: nothing, commit: nothing, discard: nothing };
}

/** Emits `write` before rows go to stdout. */
export const stdoutEvents = new EventEmitter<{ write: [] }>();

export function stdoutSink(): Sink {
  const write = (pieces: readonly Uint8Array[]): Promise<void> =>
    new Promise((resolve, reject) => {
      stdoutEvents.emit('write');
      process.stdout.write(Buffer.concat(pieces), (error) => {
        if (!error) return resolve();
        const isClosed = codeOf(error) === 'EPIPE' || codeOf(error) === 'ERR_STREAM_DESTROYED';
        reject(isClosed ? new ClosedPipeError() : storageError('write to', 'stdout', error));
      });
    });
  return streamSink('stdout', write);
}
