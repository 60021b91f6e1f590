import { execFile } from 'node:child_process';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { root } from '../helpers/workdir.js';

const interpreter = join(root, '.venv', process.platform === 'win32' ? 'Scripts/python.exe' : 'bin/python');

/** pyarrow's threads now and then abort the interpreter as it exits, when the script has already run to its end. */
const FINISHED = 'The script ran to its end.';
const EPILOGUE = `\nimport sys; sys.stdout.flush(); print('${FINISHED}', file=sys.stderr, flush=True)`;

/** Runs `script` in the environment that scripts/python-env.mjs sets up. `args` are `sys.argv[1:]`. */
export function python(script: string, ...args: string[]): Promise<string> {
  if (!existsSync(interpreter)) throw new Error(`${interpreter} is missing. Run: node scripts/python-env.mjs`);
  const options = { maxBuffer: 2 ** 28, env: { ...process.env, PYTHONUTF8: '1' } };
  return new Promise((resolve, reject) => {
    execFile(interpreter, ['-c', script + EPILOGUE, ...args], options, (error, stdout, stderr) => {
      const abortedAtExit = error?.signal === 'SIGABRT' && stderr.includes(FINISHED);
      if (error && !abortedAtExit) reject(new Error(`Python ended with ${error.signal ?? error.code}:\n${stderr}`));
      else resolve(stdout);
    });
  });
}
