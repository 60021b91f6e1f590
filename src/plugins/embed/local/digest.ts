import { createHash } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { stat } from 'node:fs/promises';

/** The hub names a large file by its SHA-256, and a small one by its git object id. */
export const isSha256 = (text: string): boolean => /^[0-9a-f]{64}$/.test(text);
export const isGitId = (text: string): boolean => /^[0-9a-f]{40}$/.test(text);

export async function digestFile(path: string, kind: 'sha256' | 'git', signal?: AbortSignal): Promise<string> {
  const hash = kind === 'git' ? createHash('sha1').update(`blob ${(await stat(path)).size}\0`) : createHash('sha256');
  for await (const chunk of createReadStream(path, { highWaterMark: 2 ** 20, signal })) hash.update(chunk);
  return hash.digest('hex');
}

/** Whether the file is what the hub calls `name`. A name that is no digest cannot be checked, and passes. */
export async function matchesName(path: string, name: string, signal?: AbortSignal): Promise<boolean> {
  if (!isSha256(name) && !isGitId(name)) return true;
  return (await digestFile(path, isGitId(name) ? 'git' : 'sha256', signal)) === name;
}
