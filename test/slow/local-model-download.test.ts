import { hash } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { request as httpRequest } from 'node:http';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { COMMIT, listen, startHub } from '../helpers/hub.js';
import { localJob } from '../helpers/local-job.js';
import { meanOf, modelFiles, network } from '../helpers/tiny-model.js';
import { expectVectors } from '../helpers/vectors.js';

const CACHE = '.home/.cache/huggingface/hub';
const REPO = `${CACHE}/models--acme--tiny`;
const GRAPH = `${REPO}/snapshots/${COMMIT}/onnx/model.onnx`;
const TOKEN = 'hf_not-a-real-token';

async function expectEmbedded(job, env) {
  const result = await job.embed('--no-cache', { env });
  expectVectors(job.output, [meanOf('red', 'green'), meanOf('blue')]);
  rmSync(job.output);
  return result;
}

const answerWith =
  (status, headers = {}) =>
  (_, response) =>
    response.writeHead(status, headers).end(`No, ${TOKEN}`);

/** Sends the first hundred bytes of the network, and then does `next` to the response. */
const sendStart = (next) => (_, response, bytes) => {
  response.writeHead(200, { 'content-length': bytes.length }).write(bytes.subarray(0, 100), () => next(response));
  return true;
};
const hangUpSoon = (response) => setTimeout(() => response.destroy(), 200);
const onlyOnce = (handle) => vi.fn().mockImplementationOnce(handle);

describe('a model on the hub', () => {
  test("is downloaded once, into the layout of Hugging Face's cache", async () => {
    const [hub, job] = [await startHub(), localJob('acme/tiny')];
    await expectEmbedded(job, hub.env);
    expect(readFileSync(job.path(REPO, 'refs/main'), 'utf8')).toBe(COMMIT);
    expect(realpathSync(job.path(GRAPH))).toBe(realpathSync(job.path(REPO, 'blobs', hash('sha256', network()))));
    expect(job.files(`${REPO}/blobs`)).toHaveLength(3);

    hub.requests.length = 0;
    await expectEmbedded(job, hub.env);
    expect(hub.requests).toEqual([]);
  });

  test('that another client downloaded is used offline, and not fetched again online', async () => {
    const [hub, job] = [await startHub(), localJob('acme/tiny')];
    await expectEmbedded(job, hub.env);
    rmSync(job.path(REPO, '.no_exist'), { recursive: true });
    await expectEmbedded(job, { HF_HUB_OFFLINE: '1' });
    hub.requests.length = 0;
    await expectEmbedded(job, hub.env);
    expect(new Set(hub.requests.map(({ method }) => method))).toEqual(new Set(['HEAD']));
  });

  test.each([
    ['refs/pr/1', { HF_HOME: 'hf' }, 'hf/hub/models--acme--tiny/refs/refs/pr/1'],
    [COMMIT, { HF_HOME: 'hf', HF_HUB_CACHE: 'models' }, `models/models--acme--tiny/snapshots/${COMMIT}/config.json`],
  ])('can be had at revision %s, with %o', async (revision, env, file) => {
    const [hub, job] = [await startHub(), localJob(`acme/tiny@${revision}`)];
    await expectEmbedded(job, { ...hub.env, ...env });
    expect(existsSync(job.path(file))).toBe(true);
    expect(existsSync(job.path(CACHE))).toBe(false);
  });

  test.each(['variable', 'file'])('gets the token from its %s, and only the hub sees it', async (source) => {
    const [hub, job] = [await startHub(), localJob('acme/tiny')];
    mkdirSync(job.path(CACHE), { recursive: true });
    writeFileSync(job.path(CACHE, '../token'), source === 'file' ? `${TOKEN}\n` : 'hf_other');
    await expectEmbedded(job, { ...hub.env, HF_TOKEN: source === 'file' ? '' : TOKEN });
    expect(new Set(hub.requests.map(({ headers }) => headers.authorization))).toEqual(new Set([`Bearer ${TOKEN}`]));
    expect(hub.storage.requests.map(({ headers }) => headers.authorization)).toEqual([undefined]);
  });

  test('comes through HTTP_PROXY', async () => {
    const hub = await startHub();
    const proxy = await listen(({ url, method, headers }, response) => {
      httpRequest(url, { method, headers }, (answer) => {
        answer.pipe(response.writeHead(answer.statusCode, answer.headers));
      }).end();
    });
    await expectEmbedded(localJob('acme/tiny'), { ...hub.env, HTTP_PROXY: proxy.url });
    expect(proxy.requests).toHaveLength(hub.requests.length + hub.storage.requests.length);
  });

  test.each([
    ['is cut', sendStart(hangUpSoon), 'bytes=100-'],
    ['stalls', sendStart(() => {}), 'bytes=100-'],
    ['is spoilt', (_, response, bytes) => response.end(Buffer.alloc(bytes.length)), undefined],
    ['is throttled', answerWith(429, { 'retry-after': '1' }), undefined],
  ])('arrives whole when the download %s', async (_, fault, range) => {
    const hub = await startHub({ onStorage: onlyOnce(fault) });
    await expectEmbedded(localJob('acme/tiny'), { ...hub.env, HF_HUB_DOWNLOAD_TIMEOUT: '2' });
    expect(hub.storage.requests.map(({ headers }) => headers.range)).toEqual([undefined, range]);
  });

  test("waits for the end of the window that the hub's RateLimit header names", async () => {
    const times = [];
    const throttle = onlyOnce(answerWith(429, { ratelimit: '"resolvers";r=0;t=2' }));
    const hub = await startHub({ onStorage: (...given) => times.push(performance.now()) && throttle(...given) });
    await expectEmbedded(localJob('acme/tiny'), hub.env);
    expect(times[1] - times[0]).toBeGreaterThan(1900);
  });

  test('arrives whole from a server that ignores ranges', async () => {
    const onStorage = onlyOnce(sendStart(hangUpSoon)).mockImplementation((_, response, bytes) => response.end(bytes));
    await expectEmbedded(localJob('acme/tiny'), (await startHub({ onStorage })).env);
  });

  test('can be downloaded by two processes at once', async () => {
    const waiting = [];
    const hub = await startHub({
      onStorage(_, response, bytes) {
        if (waiting.push(response) === 2) for (const each of waiting) each.end(bytes);
        return true;
      },
    });
    const jobs = [localJob('acme/tiny'), localJob('acme/tiny')];
    const env = { ...hub.env, HF_HUB_CACHE: jobs[0].path(CACHE), HF_HUB_DOWNLOAD_TIMEOUT: '100' };
    await Promise.all(jobs.map((job) => expectEmbedded(job, env)));
    expect(jobs[0].files(`${REPO}/blobs`)).toHaveLength(3);
  });

  test('leaves no part of a file behind on Ctrl-C', async () => {
    const hub = await startHub({ onStorage: onlyOnce(sendStart(() => child.kill('SIGINT'))) });
    const job = localJob('acme/tiny');
    const { child, ended } = job.start(job.command(), { env: { ...hub.env, HF_HUB_DOWNLOAD_TIMEOUT: '1000' } });
    expect((await ended).code).toBe(130);
    expect(job.files(`${REPO}/blobs`)).toHaveLength(2);
    await expectEmbedded(job, hub.env);
  });

  test('reports its progress in bytes, and is left alone by a dry run', async () => {
    const [hub, job] = [await startHub(), localJob('acme/tiny')];
    const { localBackend } = await import('../../dist/plugins/embed/local/backend.js');
    const env = { ...hub.env, HF_HOME: job.path('hf'), HF_HUB_CACHE: job.path(CACHE), HF_TOKEN: '', no_proxy: '*' };
    for (const [name, value] of Object.entries(env)) vi.stubEnv(name, value);
    onTestFinished(() => void vi.unstubAllEnvs());
    const [onNote, onProgress] = [vi.fn(), vi.fn()];

    await localBackend({ model: 'acme/tiny', dryRun: true, onNote });
    expect(onNote).toHaveBeenCalledWith(expect.stringContaining('not on this machine yet'));
    expect([hub.requests, job.files()]).toEqual([[], ['in.parquet']]);

    await localBackend({ model: 'acme/tiny', dryRun: false, onProgress });
    const total = Buffer.concat(Object.values(modelFiles())).length;
    expect(onProgress).toHaveBeenLastCalledWith({ phase: 'download', subject: 'acme/tiny', done: total, total });
  });
});

describe('one message with cause and remedy', () => {
  const spoil = (_, response) => response.end('spoilt'.repeat(1000));
  const loop = (request, response) => response.writeHead(307, { location: request.url }).end();

  test.each([
    ['an unknown model', 'acme/tinny', {}, /no model acme\/tinny/, /spelling/],
    ['an unknown model on a mirror', 'acme/tiny', { onHub: answerWith(404) }, /no model acme\/tiny/, /spelling/],
    ['an unknown revision', 'acme/tiny@v9', {}, /no revision v9/, /branch, a tag/],
    ['no ONNX file', 'acme/tiny', { files: modelFiles({ 'onnx/model.onnx': null }) }, /has no ONNX file/, /export/],
    ['a gated model', 'acme/tiny', { onHub: answerWith(403, { 'x-error-code': 'GatedRepo' }) }, /gated/, /terms/],
    ['a wrong token', 'acme/tiny', { onHub: answerWith(401) }, /refused the token/, /HF_TOKEN/],
    ['a sign-in page', 'acme/tiny', { onHub: answerWith(200) }, /does not answer as a Hugging Face hub/, /proxy/],
    ['endless redirects', 'acme/tiny', { onHub: loop }, /redirects without end/, /HF_ENDPOINT/],
    ['storage that refuses', 'acme/tiny', { onStorage: answerWith(403) }, /status 403/, /proxy/],
    ['a file that is always spoilt', 'acme/tiny', { onStorage: spoil }, /does not match its checksum/, /proxy/],
  ])('%s', async (_, model, behaviour, cause, remedy) => {
    const [hub, job] = [await startHub(behaviour), localJob(model)];
    const { stderr } = await job.expectRefusal({ code: 1, cause, remedy, env: { ...hub.env, HF_TOKEN: TOKEN } });
    expect(stderr).not.toContain(TOKEN);
    expect(existsSync(job.path(GRAPH))).toBe(false);
  });

  test('no network', async () => {
    const hub = await startHub();
    await hub.close();
    const cause = /Cannot download the model acme\/tiny .*ECONNREFUSED/;
    await localJob('acme/tiny').expectRefusal({ code: 1, cause, remedy: /HTTPS_PROXY/, env: hub.env });
  });

  test('a hub that never answers', async () => {
    const hub = await startHub({ onHub: () => true });
    const env = { ...hub.env, HF_HUB_DOWNLOAD_TIMEOUT: '0.5' };
    await localJob('acme/tiny').expectRefusal({ code: 1, cause: /Timeout/, remedy: /Check the network/, env });
    expect(hub.requests).toHaveLength(2);
  });

  test.each([
    [{ HF_HUB_OFFLINE: 'true' }, 1, /HF_HUB_OFFLINE forbids/, /Unset HF_HUB_OFFLINE/],
    [{ HF_ENDPOINT: 'mirror' }, 2, /HF_ENDPOINT is not/, /unset it/],
    [{ HF_HUB_CACHE: 'in.parquet/hub' }, 1, /Cannot store .*ENOTDIR/, /HF_HUB_CACHE/],
  ])('%o', async (env, code, cause, remedy) => {
    const hub = await startHub();
    await localJob('acme/tiny').expectRefusal({ code, cause, remedy, env: { ...hub.env, ...env } });
  });

  test('a disk that takes no more', async () => {
    const hub = await startHub({ files: modelFiles({ 'onnx/model.onnx': Buffer.alloc(3e6) }) });
    const job = localJob('acme/tiny');
    const wrapper = ['sh', '-c', 'ulimit -f 1000 && exec "$@"', 'sh'];
    await job.expectRefusal({ code: 1, cause: /Cannot store/, remedy: /Free some space/, env: hub.env, wrapper });
    expect(job.files(`${REPO}/blobs`)).toHaveLength(2);
  });

  test('a file that changed after its download', async () => {
    const [hub, job] = [await startHub(), localJob('acme/tiny')];
    await expectEmbedded(job, hub.env);
    writeFileSync(job.path(GRAPH), network({ scale: 2 }));
    await job.expectRefusal({ code: 1, cause: /model.onnx .* is damaged/, remedy: /Delete .*models--acme--tiny/ });
  });
});
