import { createServer } from 'node:http';
import { onTestFinished } from 'vitest';

/** `answer(request, response)` gives a body, or `[status, headers, body]`. */
export async function server(answer = () => '{}') {
  const requests = [];
  const listener = createServer(async (request, response) => {
    const seen = {
      method: request.method,
      url: request.url,
      headers: request.headers,
      body: Buffer.concat(await request.toArray()).toString(),
    };
    requests.push(seen);
    const given = answer(seen, response);
    const [status, headers, body] = Array.isArray(given) ? given : [200, {}, given];
    if (!response.headersSent) response.writeHead(status, headers).end(body);
  });
  await new Promise((resolve) => listener.listen(0, '127.0.0.1', resolve));
  onTestFinished(() => listener.close().closeAllConnections());
  return { url: `http://127.0.0.1:${listener.address().port}`, requests };
}
