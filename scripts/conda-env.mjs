// Sets up .conda with the programs from conda-forge that the interop tests and the benchmark use.
import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const PACKAGES = { weed: 'seaweedfs=4.18', actionlint: 'actionlint=1.7.12', 'llama-server': 'llama.cpp=9222=cpu*' };
const prefix = fileURLToPath(new URL('../.conda', import.meta.url));

/** The path of one of those programs, which are installed first if need be. */
export function condaProgram(name) {
  const path = join(prefix, 'bin', name);
  if (existsSync(path)) return path;
  const args = ['create', '-q', '-y', '-p', prefix, '--override-channels', '-c', 'conda-forge'];
  for (const program of ['micromamba', 'mamba', 'conda']) {
    const { status, error } = spawnSync(program, [...args, ...Object.values(PACKAGES)], { stdio: 'inherit' });
    if (status === 0) return path;
    if (!error) break;
  }
  throw new Error(`Cannot install ${PACKAGES[name]}. Put micromamba, mamba or conda on the PATH.`);
}

if (process.argv[1] === fileURLToPath(import.meta.url)) Object.keys(PACKAGES).forEach(condaProgram);
