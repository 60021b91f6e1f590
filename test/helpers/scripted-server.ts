import { createServer } from 'node:http';
import { onTestFinished } from 'vitest';
import { vectorOf } from './provider.mjs';
import { modelAt } from './tables.js';

export const goodAnswer = ({ input, dimensions = 8 }) => ({
  data: input.map((text, index) => ({ index, embedding: vectorOf(text, dimensions) })),
});

/** A server whose `answer(json, { request, response, count })` gives `{ status, headers, body }`, or nothing for success. */
export async function scriptedServer(answer) {
  const requests = [];
  const server = createServer(async (request, response) => {
    const chunks = await request.toArray().catch(() => undefined);
    if (!chunks) return;
    // Another test's client may still be asking for a server that had this port.
    if (chunks.length === 0) return void response.writeHead(400).end();
    const json = JSON.parse(Buffer.concat(chunks).toString());
    requests.push({ json, url: request.url, headers: request.headers, at: performance.now() });
    const {
      status = 200,
      headers,
      body = goodAnswer(json),
    } = (await answer(json, { request, response, count: requests.length })) ?? {};
    if (!response.headersSent)
      response.writeHead(status, headers).end(typeof body === 'string' ? body : JSON.stringify(body));
  });
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
  onTestFinished(() => server.close().closeAllConnections());
  const url = `http://127.0.0.1:${server.address().port}`;
  return { url, requests, flags: modelAt(url) };
}
