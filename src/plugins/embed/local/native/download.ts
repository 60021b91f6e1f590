// Fetches the native runtime with the user's npm, which knows their registry, proxy and token. No script is run.
import { spawn } from 'node:child_process';
import { createReadStream, createWriteStream, existsSync } from 'node:fs';
import { mkdir, mkdtemp, readdir, rename } from 'node:fs/promises';
import { delimiter, dirname, join } from 'node:path';
import { text } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { createGunzip } from 'node:zlib';
import { extract } from 'tar-stream';
import { codeOf } from '../../../../common/errors.js';
import { remove } from '../../../../storage/files.js';
import { withScratch } from '../../../../storage/scratch.js';
import { digestFile } from '../digest.js';
import { CHECKSUMS, NATIVE_VERSION, nativeFolder } from './packages.js';

const STAGING = '.partial-';
const USED = new RegExp(
  `^package/(package\\.json|dist/.*\\.js(on)?|bin/[^/]+/${process.platform}/${process.arch}/.*)$`,
);

async function npmPack(destination: string, signal: AbortSignal): Promise<void> {
  const specs = Object.keys(CHECKSUMS).map((name) => `${name}@${NATIVE_VERSION}`);
  const args = ['pack', ...specs, '--ignore-scripts', '--prefer-offline', '--loglevel=error', '--color=false'];
  const env = {
    ...process.env,
    // Cron's PATH often lacks the folder that holds node and npm.
    PATH: [process.env.PATH, dirname(process.execPath)].filter(Boolean).join(delimiter),
    // In a variable, so that the path never passes through the shell that Windows needs for npm.cmd.
    npm_config_pack_destination: destination,
    npm_config_update_notifier: 'false',
  };
  const shell = process.platform === 'win32';
  const npm = spawn('npm', args, { env, shell, signal, killSignal: 'SIGKILL', stdio: ['ignore', 'ignore', 'pipe'] });
  const exited = new Promise<number | null>((resolve, reject) => {
    npm.on('exit', resolve);
    npm.on('error', (error) => reject(codeOf(error) === 'ENOENT' ? new Error('npm is not on the PATH') : error));
  });
  const [code, stderr] = await Promise.all([exited, text(npm.stderr)]).finally(() => npm.stderr.destroy());
  // Later lines can hold the registry's URL, with a password in it.
  if (code !== 0) throw new Error(`npm pack failed with ${/ code (\w+)/.exec(stderr)?.[1] ?? `exit code ${code}`}`);
}

async function unpack(tarball: string, target: string, signal: AbortSignal): Promise<void> {
  const entries = extract();
  async function writeEntries(): Promise<void> {
    for await (const entry of entries) {
      const { name, type } = entry.header;
      if (type !== 'file' || !USED.test(name)) {
        entry.resume();
        continue;
      }
      const path = join(target, name.slice('package/'.length));
      await mkdir(dirname(path), { recursive: true });
      await pipeline(entry, createWriteStream(path, { flush: true }));
    }
  }
  const unzip = createGunzip({ chunkSize: 2 ** 20 });
  await Promise.all([pipeline(createReadStream(tarball), unzip, entries, { signal }), writeEntries()]);
}

/** Makes `nativeFolder()`. Several processes may do so at once. */
export async function downloadNativeRuntime(signal: AbortSignal): Promise<void> {
  const folder = nativeFolder();
  const parent = dirname(folder);
  // First, so that nothing is downloaded that cannot be kept.
  await mkdir(parent, { recursive: true, mode: 0o700 });
  const staging = await mkdtemp(join(parent, STAGING));
  try {
    await withScratch(async (scratch) => {
      const tarballs = await scratch();
      await npmPack(tarballs, signal);
      for (const [name, checksum] of Object.entries(CHECKSUMS)) {
        const tarball = join(tarballs, `${name}-${NATIVE_VERSION}.tgz`);
        if ((await digestFile(tarball, 'sha256', signal)) !== checksum)
          throw new Error(`the registry's ${name} ${NATIVE_VERSION} does not have the expected checksum`);
        await unpack(tarball, join(staging, 'node_modules', name), signal);
      }
    });
    await rename(staging, folder);
  } catch (error) {
    await remove(staging).catch(() => {});
    if (!existsSync(folder)) throw error;
  }
  // What killed processes left. A live one finds the folder made, and needs its own no more.
  for (const name of await readdir(parent))
    if (name.startsWith(STAGING)) await remove(join(parent, name)).catch(() => {});
}
