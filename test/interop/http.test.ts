import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:https';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { column, provider, texts, writeTexts } from '../helpers/tables.js';
import { root, workdir } from '../helpers/workdir.js';
import { freePort, startServer } from './servers.js';

const http = (url, flags = '') => [
  'run',
  'http',
  'in.parquet',
  '--url',
  url,
  '-o',
  'out.parquet',
  '--json',
  ...flags.split(' ').filter(Boolean),
];

async function httpbin() {
  const port = await freePort();
  return startServer(
    join(root, '.venv/bin/python'),
    ['-m', 'httpbin.core', '--host', '127.0.0.1', '--port', String(port)],
    port,
  );
}

test('httpbin: gzip, brotli, redirects, delays and status codes', async () => {
  const [work, { url }] = [workdir(), await httpbin()];
  const expected = {
    gzip: /"gzipped": ?true/,
    deflate: /"deflated": ?true/,
    brotli: /"brotli": ?true/,
    'redirect/3': /"url": ?".*\/get"/,
    'absolute-redirect/2': /"url": ?".*\/get"/,
    'redirect/20': /^There were more than 10 redirects/,
    'delay/1': /"url": ?".*\/delay\/1"/,
    'delay/9': /^No answer within 4s/,
    'drip?duration=9&numbytes=9&delay=0': /^No answer within 4s/,
    'encoding/utf8': /∮ E⋅da = Q/,
    'status/204': /^$/,
    'status/404': /^null$/,
    'status/418': /^HTTP 418/,
    'status/500': /^HTTP 500/,
    'image/png': /^The answer is not UTF-8/,
  };
  writeTexts(
    work.path('in.parquet'),
    Object.keys(expected).map((path) => `${url}/${path}`),
  );
  const { code, json } = await work.run(http('{{text}}', '--timeout 4s --retries 1 --null-on 404'));
  const [answers, errors] = ['response', 'response_error'].map((name) => column(work.path('out.parquet'), name));
  expect(answers.map((answer, row) => String(answer ?? errors[row]))).toEqual(
    Object.values(expected).map((pattern) => expect.stringMatching(pattern)),
  );
  expect([code, json.failed, json.retries]).toEqual([3, 6, 3]);
});

test('httpbin reads back the values that were in the table', async () => {
  const [work, { url }] = [workdir(), await httpbin()];
  const rows = writeTexts(work.path('in.parquet'), ['a&b=c#d', 'x/y+z "q" \\', 'two\nlines {{text}}', '😀', '..']);
  for (const [body, path] of [
    ['{"v":"{{text}}"}', 'json.v'],
    ['v={{text}}', 'form.v'],
  ]) {
    await work.ok(http(`${url}/post?q={{text}}`, `--body ${body} --field q=args.q --field v=${path}`));
    for (const name of ['q', 'v']) expect(column(work.path('out.parquet'), name)).toEqual(rows);
  }
});

test.each([
  ['limit_req', 'limit_req zone=rate'],
  ['limit_req with a burst', 'limit_req zone=rate burst=10 nodelay'],
  ['limit_req that answers 429', 'limit_req zone=rate burst=10 nodelay; limit_req_status 429'],
  ['limit_conn', 'limit_conn open 4'],
])("behind nginx's %s, every row is enriched with no flag, and few requests are refused", async (_, limit) => {
  const [work, api, port] = [workdir(), await provider({ latency: 30 }), await freePort()];
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi']
    .map((kind) => `${kind}_temp_path ${work.path(kind)};`)
    .join(' ');
  writeFileSync(
    work.path('nginx.conf'),
    `daemon off; master_process off; pid ${work.path('nginx.pid')}; error_log stderr crit; events {}
     http { access_log ${work.path('access.log')}; ${temporary}
       limit_req_zone $binary_remote_addr zone=rate:1m rate=50r/s; limit_conn_zone $binary_remote_addr zone=open:1m;
       server { listen 127.0.0.1:${port}; location / { ${limit}; proxy_pass ${api.url}; } } }`,
  );
  const nginx = await startServer('nginx', ['-e', 'stderr', '-c', work.path('nginx.conf')], port);
  const rows = writeTexts(work.path('in.parquet'), texts(1500));
  const { json } = await work.ok(http(`${nginx.url}/lookup?q={{text}}`, '--field q'));
  const refused = readFileSync(work.path('access.log'), 'utf8').match(/" (503|429) /g).length;
  console.log(`nginx ${limit}: ${refused} refused, ${json.seconds} s`);
  expect(column(work.path('out.parquet'), 'q')).toEqual(rows);
  expect(api.report()).toMatchObject({ inputs: rows.length, repeats: 0 });
  expect(refused / rows.length).toBeLessThan(0.1);
});

test('requests go through tinyproxy, to HTTP and to HTTPS with a private authority, unless NO_PROXY says not', async () => {
  const [work, api, port] = [workdir(), await provider(), await freePort()];
  writeFileSync(
    work.path('tinyproxy.conf'),
    `Listen 127.0.0.1\nPort ${port}\nAllow 127.0.0.1\nBasicAuth user pass\nLogLevel Connect\n`,
  );
  const proxy = await startServer('tinyproxy', ['-d', '-c', work.path('tinyproxy.conf')], port);
  const proxyUrl = proxy.url.replace('//', '//user:pass@');
  const rows = writeTexts(work.path('in.parquet'), texts(30));
  const passed = (method) => proxy.output().split(`: ${method} `).length - 1;

  await work.ok(http(`${api.url}/lookup?q={{text}}`, '--field q'), { env: { HTTP_PROXY: proxyUrl } });
  expect([column(work.path('out.parquet'), 'q'), passed('GET')]).toEqual([rows, 30]);
  await work.ok(http(`${api.url}/lookup?q={{text}}`, '--field q --refresh'), {
    env: { HTTP_PROXY: proxyUrl, NO_PROXY: '127.0.0.1' },
  });
  expect([api.report().inputs, passed('GET')]).toEqual([60, 30]);

  const [key, cert] = [work.path('key.pem'), work.path('cert.pem')];
  execFileSync(
    'openssl',
    [
      ...'req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1'.split(' '),
      '-keyout',
      key,
      '-out',
      cert,
    ],
    { stdio: 'pipe' },
  );
  const secure = createServer({ key: readFileSync(key), cert: readFileSync(cert) }, (request, response) =>
    response.end(decodeURIComponent(request.url.slice(1))),
  );
  await new Promise((resolve) => secure.listen(0, '127.0.0.1', resolve));
  onTestFinished(() => secure.close().closeAllConnections());
  const command = http(`https://127.0.0.1:${secure.address().port}/{{text}}`);
  expect(await work.run(command, { env: { HTTPS_PROXY: proxyUrl } })).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('NODE_EXTRA_CA_CERTS'),
  });
  await work.ok(command, { env: { HTTPS_PROXY: proxyUrl, NODE_EXTRA_CA_CERTS: cert } });
  expect([column(work.path('out.parquet'), 'response'), passed('CONNECT') > 1]).toEqual([rows, true]);
});
