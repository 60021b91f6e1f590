// Anthropic's Message Batches. They have no files, and no metadata by which one could be found.

import type { Upload } from '../../../net/transport.js';
import type { EndpointTarget } from '../provider.js';
import { at, listAt, sumOf, textAt } from '../response-utils.js';
import { urlAt, withPath } from '../urls.js';
import { idIn } from './files-api.js';
import { type BatchHttp, wrapUpload } from './http.js';
import { type BatchProtocol, type RemoteBatch, type ResultLine, timeOf } from './protocol.js';

const PAGE = 100;
const [NEWLINE, COMMA] = Buffer.from('\n,');
const STATUSES: Record<string, number> = {
  invalid_request_error: 400,
  authentication_error: 401,
  billing_error: 402,
  permission_error: 403,
  not_found_error: 404,
  request_too_large: 413,
  rate_limit_error: 429,
};

const countsOf = (batch: unknown, ...more: string[]): number =>
  sumOf(at(batch, 'request_counts'), 'succeeded', 'errored', 'canceled', 'expired', ...more);

function readBatch(batch: unknown): RemoteBatch {
  const state = textAt(batch, 'processing_status') ?? 'unknown';
  const wasCutShort = sumOf(at(batch, 'request_counts'), 'canceled', 'expired') > 0;
  return { id: idIn(batch, 'id'), state, hasEnded: state === 'ended', wasCutShort, done: countsOf(batch), files: [] };
}

function readLine(line: unknown): ResultLine {
  const [id, result] = [textAt(line, 'custom_id'), at(line, 'result')];
  if (at(result, 'type') === 'succeeded') return { id, status: 200, body: at(result, 'message') };
  if (at(result, 'type') !== 'errored') return { id };
  const error = at(result, 'error', 'error') ?? at(result, 'error');
  return { id, status: STATUSES[textAt(error, 'type') ?? ''] ?? 500, body: { error } };
}

/** JSON Lines as the items of a list. */
const joinedByCommas = (lines: Upload): Upload => ({
  bytes: lines.bytes,
  async *read() {
    let offset = 0;
    for await (const chunk of lines.read()) {
      for (let end = chunk.indexOf(NEWLINE); end >= 0; end = chunk.indexOf(NEWLINE, end + 1))
        if (offset + end < lines.bytes - 1) chunk[end] = COMMA;
      offset += chunk.length;
      yield chunk;
    }
  },
});

export function anthropicBatches(http: BatchHttp, { base }: EndpointTarget): BatchProtocol {
  const root = withPath(base, '/v1/messages/batches');
  const urlOf = (id: string, rest = ''): URL => urlAt(root, `/${encodeURIComponent(id)}${rest}`);

  return {
    maxInputs: 100_000,
    maxBytes: 250e6,
    isAnonymous: true,
    line: (id, params) => ({ custom_id: id, params }),
    // Ours will come after the newest one, whatever this machine's clock says.
    async prepare() {
      const newest = at(await http.list(urlAt(root, '', { limit: 1 })), 'data', 0);
      return newest ? `${timeOf(at(newest, 'created_at'))} ${idIn(newest, 'id')}` : '0';
    },
    async create(_, lines) {
      return readBatch(
        (await http.post(root, { upload: wrapUpload('{"requests":[', joinedByCommas(lines), ']}') })).json,
      );
    },
    async find({ prepared, inputs }) {
      const [since, newest] = prepared.split(' ');
      const found: RemoteBatch[] = [];
      for (let after: string | undefined; ; ) {
        const page = await http.list(urlAt(root, '', { limit: PAGE, after_id: after }));
        const batches = listAt(page, 'data');
        for (const batch of batches) {
          if (at(batch, 'id') === newest || timeOf(at(batch, 'created_at')) < Number(since)) return found;
          if (countsOf(batch, 'processing') === inputs) found.push(readBatch(batch));
        }
        if (batches.length === 0 || at(page, 'has_more') !== true) return found;
        after = idIn(batches.at(-1), 'id');
      }
    },
    get: (id) => http.get(urlOf(id)).then((batch) => batch && readBatch(batch)),
    // `results_url` is the same path, on a host that may not be the one that has the key.
    async *results({ id }) {
      for await (const line of http.lines(urlOf(id, '/results'))) yield readLine(line);
    },
    cancel: (id) => http.attempt('POST', urlOf(id, '/cancel')),
    async cleanUp(_, batch) {
      if (batch) await http.attempt('DELETE', urlOf(batch.id));
    },
  };
}
