import { execFile } from 'node:child_process';
import { existsSync, mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { root } from '../helpers/workdir.js';

/** The commit of each release. Every later version must keep its interface and open what it stored. */
export const RELEASES = ['2cab4aba12e8fae96a97bec278120e7d8952d7de'];

const exec = promisify(execFile);

/** Builds a release from the repository's history, once, with its own dependencies. Resolves to its folder. */
export async function buildRelease(commit) {
  const folder = join(root, '.releases', commit);
  const [archive, stamp] = [join(folder, 'source.tar'), join(folder, 'built')];
  if (existsSync(stamp)) return folder;
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(folder, { recursive: true });
  await exec('git', ['archive', '-o', archive, commit], { cwd: root }).catch((error) => {
    throw new Error(`This clone lacks the commit ${commit}. Run: git fetch --unshallow\n${error.stderr}`);
  });
  await exec('tar', ['-xf', archive], { cwd: folder });
  const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !/^(npm_|NODE_ENV)/.test(name)));
  await exec('npm', ['ci', '--prefer-offline', '--no-audit', '--no-fund'], { cwd: folder, env });
  writeFileSync(stamp, '');
  return folder;
}
