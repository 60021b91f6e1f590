import { hash } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { onTestFinished } from 'vitest';
import { modelFiles } from './tiny-model.js';

export const COMMIT = 'c0ffee'.padEnd(40, '0');

/** A server on loopback that lasts as long as the test and keeps a list of its requests. */
export async function listen(handle) {
  const requests = [];
  const server = createServer((request, response) => {
    requests.push({ method: request.method, url: request.url, headers: request.headers });
    handle(request, response);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const close = () => new Promise((resolve) => server.close(resolve).closeAllConnections());
  onTestFinished(close);
  return { url: `http://127.0.0.1:${server.address().port}`, requests, close };
}

function send(request, response, bytes, headers = {}) {
  const start = Number(/^bytes=(\d+)-$/.exec(request.headers.range ?? '')?.[1] ?? 0);
  response.writeHead(start ? 206 : 200, { ...headers, 'content-length': bytes.length - start });
  response.end(bytes.subarray(start));
}

/**
 * A stand-in for the Hugging Face hub with one model, acme/tiny. Like the real one, it redirects small files within
 * its origin and large ones to another. `onHub` and `onStorage` may answer a request themselves, and then return true.
 */
export async function startHub({ files = modelFiles(), onHub = undefined, onStorage = undefined } = {}) {
  const storage = await listen((request, response) => {
    const bytes = files[request.url.slice(1)];
    if (!onStorage?.(request, response, bytes)) send(request, response, bytes);
  });

  const hub = await listen((request, response) => {
    if (onHub?.(request, response)) return;
    const refuse = (status, code) => response.writeHead(status, { 'x-error-code': code }).end();
    const [, id, route, revision, name] = /^\/(.+?)\/(resolve|resolved)\/([^/]+)\/(.+)$/.exec(request.url);
    const bytes = files[name];
    if (id !== 'acme/tiny') return refuse(401, 'RepoNotFound');
    if (!['main', 'refs%2Fpr%2F1', COMMIT].includes(revision)) return refuse(404, 'RevisionNotFound');
    if (!bytes) return refuse(404, 'EntryNotFound');

    if (name.includes('.onnx')) {
      const linked = { 'x-linked-etag': `"${hash('sha256', bytes)}"`, 'x-linked-size': bytes.length };
      return response.writeHead(302, { ...linked, 'x-repo-commit': COMMIT, location: `${storage.url}/${name}` }).end();
    }
    if (route === 'resolve') {
      return response.writeHead(307, { 'x-repo-commit': COMMIT, location: `/${id}/resolved/${COMMIT}/${name}` }).end();
    }
    const gitId = hash('sha1', Buffer.concat([Buffer.from(`blob ${bytes.length}\0`), bytes]));
    send(request, response, bytes, { etag: `W/"${gitId}"` });
  });

  return { ...hub, storage, env: { HF_ENDPOINT: hub.url, HF_HUB_OFFLINE: undefined } };
}
