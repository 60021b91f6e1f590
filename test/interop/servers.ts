import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { onTestFinished } from 'vitest';
import { wait } from '../helpers/simulation.js';

export async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

/** Runs a program until the test ends, and resolves to its URL once it listens on `port`. */
export async function startServer(program, args, port) {
  const child = spawn(program, args, { env: { ...process.env, PATH: `${process.env.PATH}:/usr/sbin` } });
  let output = '';
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (text) => (output += text));
  await once(child, 'spawn').catch(() =>
    Promise.reject(new Error(`${program} is missing. On Debian: apt-get install nginx-light tinyproxy-bin`)),
  );
  const ended = once(child, 'close');
  onTestFinished(() => child.kill() && ended);
  for (let tries = 0; tries < 600 && child.exitCode === null; tries++, await wait(100)) {
    const socket = connect(port, '127.0.0.1');
    const isUp = await once(socket, 'connect').catch(() => false);
    socket.destroy();
    if (isUp) return { url: `http://127.0.0.1:${port}`, output: () => output };
  }
  throw new Error(`${program} did not start:\n${output}`);
}
