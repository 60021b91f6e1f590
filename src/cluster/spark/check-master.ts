import { once } from 'node:events';
import { connect } from 'node:net';
import { codeOf, failure } from '../../common/errors.js';

const ONE_SERVER = /^(sc|spark):\/\/([^/:,;[]+)(?::(\d+))?(?:[/;]|$)/;
const PORTS: Record<string, number> = { sc: 15_002, spark: 7077 };
const WAIT_MS = 5000;

/** Spark tries a server that is not there for minutes, and then says little. */
export async function checkReachable(master: string): Promise<void> {
  const [, scheme, host, port = PORTS[scheme]] = ONE_SERVER.exec(master) ?? [];
  const isProxied = scheme === 'sc' && Object.keys(process.env).some((name) => /^(grpc|https?)_proxy$/.test(name));
  if (!host || isProxied || Number(port) > 65_535) return;
  const socket = connect(Number(port), host).on('error', () => {});
  const code = await once(socket, 'connect', { signal: AbortSignal.timeout(WAIT_MS) }).then(() => undefined, codeOf);
  socket.destroy();
  if (code !== 'ECONNREFUSED' && code !== 'ENOTFOUND') return;
  throw failure(
    code === 'ENOTFOUND' ? `There is no host ${host}.` : `Nothing listens at ${host}:${port}.`,
    `Check --spark, and that the ${scheme === 'sc' ? 'Spark Connect server' : 'master'} is running.`,
  );
}
