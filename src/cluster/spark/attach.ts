import { Socket } from 'node:net';
import { join } from 'node:path';
import { failure, messageOf } from '../../common/errors.js';
import { readText, remove } from '../../storage/files.js';
import { rebaseCommand } from '../bundle/rebase.js';
import type { Bundled } from './artifacts.js';
import { Session } from './session.js';

interface Handshake {
  words: string[];
  bundle: string | null;
  /** Files, perhaps on S3, of the words and of variables. */
  jobFrom: string | null;
  envFrom: string | null;
}

/** Set when Python started this process, to use a session that it already has. */
export let attached: ({ session: Session } & Bundled) | undefined;

async function readJson<T>(path: string): Promise<T> {
  const text = await readText(path);
  if (text === undefined) throw failure(`Cannot read ${path}: there is no such file.`, 'Submit the job again.');
  return JSON.parse(text);
}

/** Joins the Python driver at the other end of a descriptor. Resolves to the command that it wants run. */
export async function attach(
  fd: number,
  warn: (message: string) => void,
): Promise<{ words: readonly string[]; detach(): void }> {
  const channel = new Socket({ fd });
  const gone = failure('The Python driver has gone.', 'Run the same job again to go on.');
  const session = new Session(channel, async () => gone);
  const { words, bundle, jobFrom, envFrom } = await session.ask<Handshake>({ op: 'greet' });
  if (envFrom) {
    Object.assign(process.env, await readJson(envFrom));
    await remove(envFrom).catch((error: unknown) => warn(`${messageOf(error)} It may hold keys, so remove it.`));
  }
  const job = jobFrom ? await readJson<string[]>(jobFrom) : words;
  const before = process.cwd();
  const command = bundle ? await rebaseCommand(bundle, job) : job;
  const isInside = bundle && process.cwd() !== before;
  attached = { session, hasRuntime: !!bundle, files: isInside ? join(bundle, 'files') : undefined };
  return { words: command, detach: () => channel.destroy() };
}
