import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { text } from 'node:stream/consumers';

/** Runs shell commands on a terminal of 80 columns that has no live line, and gives what it then shows. */
export async function inTerminal(commands, { cwd, env }) {
  const child = spawn(
    'script',
    ['--quiet', '--return', '--command', `stty cols 80 rows 24\n${commands}`, '/dev/null'],
    {
      cwd,
      env: { ...env, SHELL: '/bin/bash', TERM: 'dumb' },
    },
  );
  const [screen, [code]] = await Promise.all([text(child.stdout), once(child, 'close')]);
  return { code, screen: screen.replaceAll('\r\n', '\n') };
}
