import { mkdir, readFile, realpath, stat, writeFile } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { cacheHome } from '../../../common/cache-home.js';
import { throwIfStopped } from '../../../common/errors.js';
import { hashValue } from '../../../common/hash.js';
import type { BackendOptions } from '../backend.js';
import { digestFile, isGitId, isSha256, matchesName } from './digest.js';
import { damagedFile, type Model, TOKENIZER_FILE, unreadableFile } from './model.js';

/** A smaller file is hashed in a few hundredths of a second. */
const REMEMBER_FROM_BYTES = 16_000_000n;

/** A file's SHA-256. That of a large file is kept for as long as the file is not touched. */
async function hashFile(path: string, { signal, dryRun }: BackendOptions): Promise<string> {
  const { size, ino, mtimeNs, ctimeNs } = await stat(path, { bigint: true });
  if (size < REMEMBER_FROM_BYTES) return digestFile(path, 'sha256', signal);

  const memo = join(cacheHome(), 'bucketline', 'model-digests', hashValue([path, size, ino, mtimeNs, ctimeNs]));
  const remembered = await readFile(memo, 'utf8').catch(() => '');
  if (isSha256(remembered)) return remembered;
  const digest = await digestFile(path, 'sha256', signal);
  if (!dryRun) {
    // A memo that cannot be written, or only in part, costs the next run a hash and nothing else.
    await mkdir(dirname(memo), { recursive: true, mode: 0o700 })
      .then(() => writeFile(memo, digest))
      .catch(() => {});
  }
  return digest;
}

async function examine(file: string, options: BackendOptions): Promise<{ digest: string; isIntact: boolean }> {
  const path = await realpath(file);
  const digest = await hashFile(path, options);
  // In the hub's cache a file is named for what it should hold.
  const name = basename(dirname(path)) === 'blobs' ? basename(path) : '';
  if (isGitId(name)) return { digest, isIntact: await matchesName(path, name, options.signal) };
  return { digest, isIntact: !isSha256(name) || name === digest };
}

/** Digests of the tokenizer and the network, which are the same wherever a copy of the model lies. */
export async function fingerprint(model: Model, options: BackendOptions): Promise<string[]> {
  const digests = [];
  for (const file of [TOKENIZER_FILE, model.graph, model.externalWeights].filter((name) => name !== undefined)) {
    const { digest, isIntact } = await examine(join(model.folder, file), options).catch((error) => {
      throwIfStopped(options.signal);
      throw unreadableFile(model, file, error);
    });
    if (!isIntact) throw damagedFile(model, file, 'it has changed since it was downloaded');
    digests.push(digest);
  }
  return digests;
}
