import { execFile } from 'node:child_process';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { root } from '../helpers/workdir.js';

const interpreter = join(root, '.venv', process.platform === 'win32' ? 'Scripts/python.exe' : 'bin/python');

/** Runs `script` in the environment that scripts/python-env.mjs sets up. `args` are `sys.argv[1:]`. */
export function python(script: string, ...args: string[]): Promise<string> {
  if (!existsSync(interpreter)) throw new Error(`${interpreter} is missing. Run: node scripts/python-env.mjs`);
  const options = { maxBuffer: 2 ** 28, env: { ...process.env, PYTHONUTF8: '1' } };
  return new Promise((resolve, reject) => {
    execFile(interpreter, ['-c', script, ...args], options, (error, stdout, stderr) => {
      if (error) reject(new Error(`Python ended with ${error.signal ?? error.code}:\n${stderr}`));
      else resolve(stdout);
    });
  });
}
