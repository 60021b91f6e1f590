import { once } from 'node:events';
import { createServer, request } from 'node:http';

/**
 * Calls `use` with variables that lead to an S3 server through a proxy. Adds the requests and their bodies' bytes to its
 * result, for the connections that `counts` accepts.
 */
export async function withCounter({ endpoint, env }, use, counts = (_socket) => true) {
  const traffic = { requests: [], bytes: 0 };
  const isCounted = new WeakMap();
  const server = createServer((incoming, response) => {
    const { socket } = incoming;
    if (!isCounted.has(socket)) isCounted.set(socket, counts(socket));
    const own = isCounted.get(socket) ? traffic : { requests: [], bytes: 0 };
    const counted = (stream) => stream.on('data', (chunk) => (own.bytes += chunk.length));
    own.requests.push(`${incoming.method} ${incoming.url}`);
    const onward = request(endpoint + incoming.url, { method: incoming.method, headers: incoming.headers }, (answer) =>
      counted(answer).pipe(response.writeHead(answer.statusCode, answer.headers)),
    );
    counted(incoming).pipe(onward.on('error', () => response.destroy()));
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  try {
    const result = await use({ ...env, AWS_ENDPOINT_URL: `http://127.0.0.1:${server.address().port}` });
    return { ...result, traffic };
  } finally {
    server.close().closeAllConnections();
  }
}
