// The batch APIs of OpenAI, Azure, Anthropic, Gemini and Mistral on one loopback server, with a ledger of what was billed.
// test/interop/batch-sdk.test.ts checks that each provider's own SDK understands it.
import { createServer } from 'node:http';
import { fileURLToPath } from 'node:url';
import { tokensOf, vectorOf } from './provider.mjs';

const STATES = {
  openai: { running: 'in_progress', done: 'completed', expired: 'expired', cancelled: 'cancelled', failed: 'failed' },
  mistral: {
    running: 'RUNNING',
    done: 'SUCCESS',
    expired: 'TIMEOUT_EXCEEDED',
    cancelled: 'CANCELLED',
    failed: 'FAILED',
  },
  gemini: { running: 'RUNNING', done: 'SUCCEEDED', expired: 'EXPIRED', cancelled: 'CANCELLED', failed: 'FAILED' },
};
const MAX_LINES = { openai: 50_000, anthropic: 100_000, gemini: Infinity, mistral: 1_000_000 };
/** Fewer than a client asks for, so that it has to follow the pages. */
const PAGE = 3;

/** A message with files is taken as its JSON. */
function textOf(body) {
  const content = body.messages?.at(-1).content ?? (body.contents?.[0] ?? body.content)?.parts ?? body.input[0];
  return typeof content === 'string' ? content : (content[0].text ?? JSON.stringify(content));
}
const lines = (text) =>
  text
    .split('\n')
    .filter(Boolean)
    .map((line) => JSON.parse(line));
const iso = (ms) => new Date(ms).toISOString();

export async function startBatchServer(given = {}) {
  /**
   * `reply(text, count)` gives a chat's text, or `{ status }`, or `{ isCutOff }`. `intercept(step, moment)` may resolve to
   * 'drop' or to a status. A batch ends at its `endsAtPoll`-th poll, or by `end`.
   */
  const options = {
    dimensions: 8,
    endsAtPoll: Infinity,
    queueTokens: Infinity,
    maxLines: Infinity,
    reply: (text) => `re: ${text}`,
    ...given,
  };
  const [files, batches, steps] = [new Map(), [], []];
  const billed = new Map();
  const counts = { direct: 0, inBatches: 0 };
  let ids = 0;

  /** As the provider would answer a direct request. */
  function answer(api, body, isInBatch) {
    const text = textOf(body);
    const isChat = !!(body.messages ?? body.contents);
    const reply = options.reply(text, billed.get(text) ?? 0);
    if (reply?.status)
      return { status: reply.status, body: { error: { message: reply.message ?? 'No.', code: reply.code } } };
    billed.set(text, (billed.get(text) ?? 0) + 1);
    counts[isInBatch ? 'inBatches' : 'direct']++;
    const [input, output] = [tokensOf(text), 5];
    const { isCutOff } = reply;
    const content = isCutOff ? '' : reply;
    const vector = () => vectorOf(text, options.dimensions);
    if (api === 'anthropic') {
      const message = { id: 'm', type: 'message', role: 'assistant', content: [{ type: 'text', text: content }] };
      const usage = { input_tokens: input, output_tokens: output };
      return { status: 200, body: { ...message, stop_reason: isCutOff ? 'max_tokens' : 'end_turn', usage } };
    }
    if (api === 'gemini' && !isChat)
      return { status: 200, body: { embedding: { values: vector() }, tokenCount: `${input}` } };
    if (api === 'gemini') {
      const candidates = [{ content: { parts: [{ text: content }] }, finishReason: isCutOff ? 'MAX_TOKENS' : 'STOP' }];
      return {
        status: 200,
        body: { candidates, usageMetadata: { promptTokenCount: input, candidatesTokenCount: output } },
      };
    }
    const usage = { prompt_tokens: input, completion_tokens: isChat ? output : 0 };
    if (isChat)
      return {
        status: 200,
        body: { choices: [{ message: { content }, finish_reason: isCutOff ? 'length' : 'stop' }], usage },
      };
    const embedding = api === 'openai' ? Buffer.from(Float32Array.from(vector()).buffer).toString('base64') : vector();
    return { status: 200, body: { data: [{ index: 0, embedding }], usage } };
  }

  function resultLine(api, id, result, how) {
    const { status, body } = result ?? {};
    if (api === 'anthropic') {
      const type = { 400: 'invalid_request_error', 404: 'not_found_error' }[status] ?? 'api_error';
      const errored = { type: 'errored', error: { type: 'error', error: { type, message: body?.error?.message } } };
      const unfinished = { type: how === 'expired' ? 'expired' : 'canceled' };
      return {
        custom_id: id,
        result: status === 200 ? { type: 'succeeded', message: body } : status ? errored : unfinished,
      };
    }
    if (api === 'gemini') {
      const error = { code: { 400: 3, 404: 5 }[status] ?? 13, message: body?.error?.message };
      return result && (status === 200 ? { key: id, response: body } : { key: id, error });
    }
    if (result) return { id: `r-${id}`, custom_id: id, response: { status_code: status, body }, error: null };
    return api === 'openai' && { custom_id: id, response: null, error: { code: `batch_${how}`, message: 'Too late.' } };
  }

  function addFile(name, text, purpose) {
    const id = `file-${++ids}`;
    files.set(id, { id, name, text, purpose });
    return id;
  }

  /** Works on the first `share` of its requests. The results are in another order. */
  function end(batch, how = 'done', share = how === 'done' ? 1 : 0.5) {
    if (batch.state !== 'running') return;
    const { api } = batch;
    const worked = api === 'gemini' && how === 'expired' ? 0 : Math.floor(share * batch.size);
    const [good, bad] = [[], []];
    for (const [index, { custom_id, key, body, params, request }] of lines(batch.text).entries()) {
      const result = index < worked ? answer(api, body ?? params ?? request, true) : undefined;
      const line = resultLine(api, custom_id ?? key, result, how);
      const hasErrorFile = api === 'openai' || api === 'mistral';
      if (line) (result?.status === 200 || !hasErrorFile ? good : bad).push(`${JSON.stringify(line)}\n`);
    }
    Object.assign(batch, { state: how, worked, text: undefined });
    if (api === 'anthropic') batch.results = good.reverse().join('');
    else if (good.length > 0) batch.output = addFile('output', good.reverse().join(''), 'batch_output');
    if (bad.length > 0) batch.errors = addFile('errors', bad.join(''), 'batch_output');
  }

  function describe(batch) {
    const { api, id, state, size, worked = 0, createdAt, input, output = null, errors = null, failure } = batch;
    if (api === 'anthropic') {
      const rest = { running: 'processing', expired: 'expired', cancelled: 'canceled' }[state] ?? 'errored';
      const request_counts = {
        processing: 0,
        errored: 0,
        canceled: 0,
        expired: 0,
        succeeded: worked,
        [rest]: size - worked,
      };
      const results_url = state === 'running' ? null : `${url}/v1/messages/batches/${id}/results`;
      const processing_status = state === 'running' ? 'in_progress' : 'ended';
      return { id, type: 'message_batch', processing_status, request_counts, created_at: iso(createdAt), results_url };
    }
    const status = STATES[api][state];
    if (api === 'gemini') {
      const metadata = { displayName: batch.name, state: `BATCH_STATE_${status}`, createTime: iso(createdAt) };
      const result = output && { output: { responsesFile: `files/${output}` } };
      return { name: `batches/${id}`, metadata: { ...metadata, ...result }, error: failure && { code: 3, ...failure } };
    }
    const common = { id, object: 'batch', endpoint: batch.endpoint, status, created_at: Math.floor(createdAt / 1000) };
    if (api === 'openai') {
      const request_counts = { total: size, completed: worked, failed: 0 };
      const fileIds = { input_file_id: input, output_file_id: output, error_file_id: errors };
      return { ...common, ...fileIds, request_counts, errors: failure ? { data: [failure] } : null };
    }
    const progress = {
      total_requests: size,
      completed_requests: worked,
      succeeded_requests: worked,
      failed_requests: 0,
    };
    return {
      ...common,
      ...progress,
      input_files: [input],
      output_file: output,
      error_file: errors,
      errors: failure ? [failure] : [],
    };
  }

  function create(api, text, more) {
    if (text === undefined) return [400, { error: { message: 'No such file.' } }];
    const requests = lines(text);
    const batch = {
      api,
      id: `batch-${++ids}`,
      state: 'running',
      createdAt: Date.now(),
      size: requests.length,
      polls: 0,
      text,
      ...more,
    };
    batch.tokens = requests.reduce(
      (total, { body, params, request }) => total + tokensOf(textOf(body ?? params ?? request)),
      0,
    );
    const names = new Set(requests.map(({ custom_id, key }) => custom_id ?? key));
    if (names.size < batch.size || [...names].some((name) => !/^[\w-]{1,64}$/.test(name)))
      return [400, { error: { message: 'Bad ids.' } }];
    if (batch.size > Math.min(MAX_LINES[api], options.maxLines))
      return [413, { error: { type: 'request_too_large', message: 'Too many.' } }];
    const waiting = batches.reduce(
      (total, { state, tokens }) => total + (state === 'running' ? tokens : 0),
      batch.tokens,
    );
    if (waiting > options.queueTokens && api !== 'openai')
      return [429, { error: { message: 'Resource has been exhausted.' } }];
    batches.push(batch);
    const described = describe(batch);
    const message = `Enqueued token limit reached. Limit: ${options.queueTokens.toLocaleString('en')} enqueued tokens.`;
    const failure = waiting > options.queueTokens ? { code: 'token_limit_exceeded', message } : options.failure;
    if (failure) Object.assign(batch, { state: 'failed', failure });
    return [200, described];
  }

  const newestFirst = (api) => batches.filter((batch) => batch.api === api && !batch.isDeleted).reverse();
  const find = (id) => batches.find((batch) => batch.id === id && !batch.isDeleted);
  const NOT_FOUND = [404, { error: { message: 'Not found.' } }];
  const withBatch = (use) => (_, id) => (find(id) ? [200, use(find(id)) ?? describe(find(id))] : NOT_FOUND);

  function listAfter(api, query, cursor) {
    const all = newestFirst(api);
    const from = all.findIndex(({ id }) => id === query.get(cursor)) + 1;
    const data = all.slice(from, from + Math.min(PAGE, query.get('limit') ?? PAGE)).map(describe);
    return [200, { object: 'list', data, has_more: from + data.length < all.length, last_id: data.at(-1)?.id }];
  }

  async function uploadForm({ bytes, headers }) {
    const form = await new Response(bytes, { headers: { 'content-type': headers['content-type'] } }).formData();
    const { name } = form.get('file');
    return [200, describeFile(files.get(addFile(name, await form.get('file').text(), form.get('purpose'))))];
  }

  const describeFile = ({ id, name, text, purpose }) => ({
    ...{ id, object: 'file', filename: name, purpose, bytes: text.length, created_at: 0, status: 'processed' },
    ...{ sample_type: 'batch_request', source: 'upload' },
  });

  function direct(api, bodies, join) {
    const answers = bodies.map((body) => answer(api, body, false));
    const { status, body } = answers.find((each) => each.status !== 200) ?? answers[0];
    return [status, status === 200 && join ? join(answers.map((each) => each.body)) : body];
  }

  const poll = withBatch((batch) => void (++batch.polls >= options.endsAtPoll && end(batch)));
  const cancel = withBatch((batch) => end(batch, 'cancelled'));
  const remove = withBatch((batch) => {
    batch.isDeleted = true;
    return { id: batch.id, deleted: true };
  });
  const download = (_, id) => (files.has(id) ? [200, files.get(id).text] : NOT_FOUND);
  const removeFile = (_, id) => (files.delete(id) ? [200, { id, object: 'file', deleted: true }] : NOT_FOUND);
  const V1 = '(?:/openai)?(?:/v1)?';
  const ROUTES = [
    ['upload', `POST ${V1}/files`, uploadForm],
    [
      'list',
      `GET ${V1}/files`,
      () => [200, { object: 'list', data: [...files.values()].reverse().map(describeFile), total: files.size }],
    ],
    ['download', `GET ${V1}/files/([^/]+)/content`, download],
    ['delete', `DELETE ${V1}/files/([^/]+)`, removeFile],
    [
      'create',
      `POST ${V1}/batches`,
      ({ json }) =>
        create('openai', files.get(json.input_file_id)?.text, { input: json.input_file_id, endpoint: json.endpoint }),
    ],
    ['list', `GET ${V1}/batches`, ({ query }) => listAfter('openai', query, 'after')],
    ['poll', `GET (?:${V1}/batches|/v1/batch/jobs|/v1/messages/batches|/v1beta/batches)/([^/]+)`, poll],
    ['cancel', `POST (?:${V1}/batches|/v1/batch/jobs|/v1/messages/batches|/v1beta/batches)/([^/]+)[/:]cancel`, cancel],
    ['delete', 'DELETE (?:/v1/messages|/v1beta)/batches/([^/]+)', remove],
    [
      'create',
      'POST /v1/batch/jobs',
      ({ json }) =>
        create('mistral', files.get(json.input_files[0])?.text, {
          input: json.input_files[0],
          endpoint: json.endpoint,
        }),
    ],
    [
      'list',
      'GET /v1/batch/jobs',
      ({ query }) => [
        200,
        {
          object: 'list',
          total: newestFirst('mistral').length,
          data: newestFirst('mistral')
            .slice(PAGE * query.get('page'))
            .slice(0, PAGE)
            .map(describe),
        },
      ],
    ],
    [
      'create',
      'POST /v1/messages/batches',
      ({ json }) => create('anthropic', json.requests.map((each) => JSON.stringify(each)).join('\n')),
    ],
    ['list', 'GET /v1/messages/batches', ({ query }) => listAfter('anthropic', query, 'after_id')],
    ['download', 'GET /v1/messages/batches/([^/]+)/results', withBatch((batch) => batch.results)],
    [
      'start',
      'POST /upload/v1beta/files',
      ({ json }) => [
        200,
        '',
        { 'x-goog-upload-url': `https://upload.invalid/upload/v1beta/files/go?name=${json.file.displayName}` },
      ],
    ],
    [
      'upload',
      'POST /upload/v1beta/files/go',
      ({ bytes, query }) => [
        200,
        { file: { name: `files/${addFile(query.get('name'), bytes.toString(), 'batch')}` } },
        { 'x-goog-upload-status': 'final' },
      ],
    ],
    [
      'list',
      'GET /v1beta/files',
      () => [200, { files: [...files.values()].map(({ id, name }) => ({ name: `files/${id}`, displayName: name })) }],
    ],
    ['download', 'GET (?:/download)?/v1beta/files/([^/]+):download', download],
    ['delete', 'DELETE /v1beta/files/([^/]+)', removeFile],
    [
      'create',
      'POST /v1beta/models/[^/]+:(?:batchGenerateContent|asyncBatchEmbedContent)',
      ({ json: { batch } }) => {
        const input = (batch.inputConfig.fileName ?? batch.inputConfig.file_name).replace('files/', '');
        return create('gemini', files.get(input)?.text, { input, name: batch.displayName });
      },
    ],
    [
      'list',
      'GET /v1beta/batches',
      ({ query }) => {
        const [from, all] = [Number(query.get('pageToken')), newestFirst('gemini')];
        return [
          200,
          {
            operations: all.slice(from, from + PAGE).map(describe),
            nextPageToken: from + PAGE < all.length ? `${from + PAGE}` : undefined,
          },
        ];
      },
    ],
    ['direct', `POST ${V1}/chat/completions`, ({ json }) => direct('openai', [json])],
    ['direct', 'POST /v1/messages', ({ json }) => direct('anthropic', [json])],
    ['direct', 'POST /v1beta/models/[^/]+:generateContent', ({ json }) => direct('gemini', [json])],
    [
      'direct',
      'POST /v1beta/models/[^/]+:batchEmbedContents',
      ({ json }) => direct('gemini', json.requests, (all) => ({ embeddings: all.map(({ embedding }) => embedding) })),
    ],
    [
      'direct',
      `POST ${V1}/embeddings`,
      ({ json }) =>
        direct(
          'openai',
          json.input.map((text) => ({ input: [text] })),
          (all) => ({ data: all.map(({ data }, index) => ({ ...data[0], index })) }),
        ),
    ],
  ].map(([step, route, handle]) => ({ step, pattern: new RegExp(`^${route}$`), handle }));

  const server = createServer(async (request, response) => {
    const chunks = [];
    try {
      for await (const chunk of request) chunks.push(chunk);
    } catch {
      return;
    }
    const { method, headers } = request;
    const { pathname, searchParams: query } = new URL(request.url, url);
    if (pathname === '/report') return response.end(JSON.stringify(report()));
    const { step, pattern, handle } = ROUTES.find((route) => route.pattern.test(`${method} ${pathname}`)) ?? {};
    const bytes = Buffer.concat(chunks);
    const json = step && step !== 'upload' && bytes.length > 0 ? JSON.parse(bytes.toString()) : undefined;
    steps.push({ step, method, url: request.url, headers, json: bytes.length < 100_000 ? json : undefined });
    const send = ([status, body, more]) =>
      response
        .writeHead(status, {
          'content-type': typeof body === 'string' ? 'application/octet-stream' : 'application/json',
          ...more,
        })
        .end(typeof body === 'string' ? body : JSON.stringify(body));
    const isIntercepted = async (moment, body) => {
      const action = await options.intercept?.(step, moment);
      // A download breaks halfway.
      if (action === 'drop' && step === 'download' && body)
        response.write(body.slice(0, body.length / 2), () => response.destroy());
      else if (action === 'drop') response.destroy();
      else if (action) send([action, { error: { message: 'Intercepted.' } }]);
      return !!action;
    };
    if (await isIntercepted('before')) return;
    const result = handle
      ? await handle({ json, bytes, headers, query }, pattern.exec(`${method} ${pathname}`)[1])
      : NOT_FOUND;
    if (!(await isIntercepted('after', result[1]))) send(result);
  });

  /** Any batch that nobody collected is billed too. */
  function report() {
    for (const batch of batches) end(batch);
    let repeats = 0;
    for (const count of billed.values()) repeats += count - 1;
    const kept = batches.filter(({ api, isDeleted }) => !isDeleted && (api === 'anthropic' || api === 'gemini'));
    return { inputs: billed.size, repeats, ...counts, leftBehind: files.size + kept.length };
  }

  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
  const url = `http://127.0.0.1:${server.address().port}`;
  return {
    ...{ url, options, files, batches, steps, billed, report, create },
    end: (how, share) => batches.forEach((batch) => void end(batch, how, share)),
    close: () => server.close().closeAllConnections(),
  };
}

if (process.argv[1] === fileURLToPath(import.meta.url))
  console.log((await startBatchServer(JSON.parse(process.argv[2] ?? '{}'))).url);
