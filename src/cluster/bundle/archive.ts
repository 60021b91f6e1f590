import { createReadStream, statSync } from 'node:fs';
import { mkdir, utimes } from 'node:fs/promises';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { createGzip } from 'node:zlib';
import { type Pack, pack } from 'tar-stream';
import { cacheHome } from '../../common/cache-home.js';
import { throwIfStopped } from '../../common/errors.js';
import { hashValue } from '../../common/hash.js';
import { wrapIoError } from '../../storage/errors.js';
import { createFile, list, makeFolder, remove, stat } from '../../storage/files.js';
import { stagingBeside } from '../../storage/paths.js';
import type { Scratch } from '../../storage/scratch.js';
import type { TarEntry } from './file-tree.js';

/** Spark tells an archive by its name. */
export const ARCHIVE: RegExp = /\.(tar\.gz|tgz)$/;

const MAX_UNUSED_MS = 7 * 86_400_000;
const CHUNK_BYTES = 2 ** 20;
/** So that the same files give the same archive. */
const NO_TIME = new Date(0);

async function fill(tar: Pack, members: readonly TarEntry[], signal?: AbortSignal): Promise<void> {
  for (const { name, ...member } of members) {
    throwIfStopped(signal);
    if ('link' in member) tar.entry({ name, mtime: NO_TIME, type: 'symlink', linkname: member.link });
    else if ('text' in member) tar.entry({ name, mtime: NO_TIME }, member.text);
    else if ('isFolder' in member) tar.entry({ name, mtime: NO_TIME, type: 'directory' });
    else
      await wrapIoError('read', member.file, () => {
        const { size, mode, mtime } = statSync(member.file);
        const entry = tar.entry({ name, size, mtime, mode: mode & 0o100 ? 0o755 : 0o644 });
        return pipeline(createReadStream(member.file, { highWaterMark: CHUNK_BYTES }), entry);
      });
  }
  tar.finalize();
}

/** Writes a .tar.gz, which appears whole or not at all. Resolves to its size. */
export async function writeArchive(members: readonly TarEntry[], path: string, signal?: AbortSignal): Promise<number> {
  const folder = stagingBeside(path);
  await makeFolder(folder);
  const sink = await createFile(path, folder);
  const tar = pack();
  let bytes = 0;
  async function store(chunks: AsyncIterable<Buffer>): Promise<void> {
    for await (const chunk of chunks) {
      bytes += chunk.length;
      await sink.write([chunk]);
    }
  }
  try {
    // Any higher level takes twice as long, for a tenth less.
    const storing = pipeline(tar, createGzip({ level: 1, chunkSize: CHUNK_BYTES }), store);
    await Promise.all([fill(tar, members, signal), storing]);
    await sink.commit();
    return bytes;
  } finally {
    tar.destroy();
    await sink.discard();
  }
}

function stateOf(member: TarEntry): unknown {
  if (!('file' in member)) return member;
  const { size, mtimeMs, ctimeMs } = statSync(member.file);
  return [member, size, mtimeMs, ctimeMs];
}

/**
 * An archive in the user's cache folder, made unless it is there. It has to outlast the command, since a notebook's
 * session goes on handing it to new executors.
 */
export async function cachedArchive(
  members: readonly TarEntry[],
  scratch: Scratch,
  signal?: AbortSignal,
): Promise<string> {
  const kept = join(cacheHome(), 'bucketline', 'bundles');
  const folder = await mkdir(kept, { recursive: true, mode: 0o700 }).then(() => kept, scratch);
  const path = join(folder, `${hashValue(members.map(stateOf))}.tar.gz`);
  await utimes(path, new Date(), new Date()).catch(() => writeArchive(members, path, signal));
  for (const name of await list(folder)) {
    const usedAt = (await stat(join(folder, name)))?.modifiedAt ?? Date.now();
    if (Date.now() - usedAt > MAX_UNUSED_MS) await remove(join(folder, name));
  }
  return path;
}
