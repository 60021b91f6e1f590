import { once } from 'node:events';
import { createServer, request } from 'node:http';
import { onTestFinished } from 'vitest';

/** Stands in front of moto. `decide` may answer 'deny', 'drop', 'cut' (half of the body), 'stall', 'mute' (done, and never answered), 'lose' (done, and then dropped) or 'ask-md5'. */
export async function gateTo(moto, decide = () => undefined) {
  const seen = [];
  const server = createServer((incoming, response) => {
    const { method, url, headers } = incoming;
    const line = `${method} ${decodeURIComponent(url)}`;
    seen.push(line);
    const action = decide(line, headers);
    if (action === 'drop') return response.destroy();
    if (action === 'stall') return incoming.resume();
    if (action === 'deny')
      return incoming.resume().on('end', () => response.writeHead(403).end('<Error><Code>AccessDenied</Code></Error>'));
    const needsMd5 =
      '<Code>InvalidRequest</Code><Message>Content-MD5 OR x-amz-checksum- HTTP header is required</Message>';
    if (action === 'ask-md5')
      return incoming.resume().on('end', () => response.writeHead(400).end(`<Error>${needsMd5}</Error>`));
    const onward = request(`${moto.endpoint}${url}`, { method, headers }, async (answer) => {
      if (action === 'mute') return void seen.push(`muted ${line}`);
      if (action === 'lose') return response.destroy();
      response.writeHead(answer.statusCode, answer.headers);
      if (action !== 'cut') return void answer.pipe(response);
      const body = Buffer.concat(await answer.toArray());
      response.write(body.subarray(0, body.length >> 1), () => response.destroy());
    });
    incoming.on('error', () => onward.destroy()).pipe(onward.on('error', () => response.destroy()));
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  const endpoint = `http://127.0.0.1:${server.address().port}`;
  return { seen, endpoint, env: { ...moto.env, AWS_ENDPOINT_URL: endpoint } };
}
