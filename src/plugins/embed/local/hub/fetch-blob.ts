import { open, stat } from 'node:fs/promises';
import { failure } from '../../../../common/errors.js';
import { hashBytes } from '../../../../common/hash.js';
import { TransientError } from '../../../../engine/call-errors.js';
import { isGitId, isSha256, matchesName } from '../digest.js';
import type { RepoCache } from './cache.js';
import type { HubClient, RemoteFile } from './client.js';

/** Writes the file to `path`. After a break it goes on from where it was. */
async function receive(hub: HubClient, file: RemoteFile, path: string, onBytes: (done: number) => void): Promise<void> {
  let done = 0;
  let furthest = 0;
  let advanced = false;
  let wasSpoilt = false;

  async function attempt(): Promise<void> {
    advanced = false;
    const draft = await open(path, 'a');
    try {
      const { start, body } = await hub.read(file, done === file.size ? 0 : done);
      done = start;
      await draft.truncate(start);
      for await (const chunk of body) {
        await draft.appendFile(chunk);
        done += chunk.length;
        advanced ||= done > furthest;
        furthest = Math.max(furthest, done);
        onBytes(done);
        if (done > (file.size ?? done)) break;
      }
      await draft.sync();
    } finally {
      await draft.close();
    }
    if (done < (file.size ?? done)) throw new TransientError(`${file.name} was cut short`);
    if (done > (file.size ?? done) || !(await matchesName(path, file.etag))) {
      const reason = `${file.name} does not match its checksum`;
      // Once may be chance. Twice is the server or a proxy, and each try costs the whole file.
      if (wasSpoilt)
        throw failure(`Downloaded twice from ${hub.origin}, ${reason}.`, 'Check HF_ENDPOINT and the proxy settings.');
      wasSpoilt = true;
      done = 0;
      throw new TransientError(reason);
    }
  }

  await hub.retry(attempt, () => advanced);
}

/** Makes sure that the file's contents are in the cache, and returns their path. */
export async function fetchBlob(
  hub: HubClient,
  cache: RepoCache,
  file: RemoteFile,
  onBytes: (done: number) => void,
): Promise<string> {
  // Any other ETag may not be fit for a file name, and must not pass for a digest.
  const path = cache.blob(isSha256(file.etag) || isGitId(file.etag) ? file.etag : hashBytes(file.name + file.etag));
  const present = await stat(path).catch(() => undefined);
  const isThere = present && present.size === (file.size ?? present.size) && (await matchesName(path, file.etag));
  if (!isThere) await cache.publish(path, (draft) => receive(hub, file, draft, onBytes));
  return path;
}
