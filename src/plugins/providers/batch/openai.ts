// The Batch API of OpenAI, Azure and compatible servers.

import type { ApiKind, EndpointTarget } from '../provider.js';
import { at, listAt, sumOf, textAt } from '../response-utils.js';
import { urlAt } from '../urls.js';
import { FilesApi, idIn } from './files-api.js';
import type { BatchHttp } from './http.js';
import { type BatchProtocol, CLOCK_SLACK_MS, type RemoteBatch, timeOf } from './protocol.js';

const CUT_SHORT = ['expired', 'cancelled', 'canceled'];
const ENDED = ['completed', 'failed', ...CUT_SHORT];
const PAGE = 100;

function readBatch(batch: unknown): RemoteBatch {
  // Azure has been seen to capitalize it.
  const state = textAt(batch, 'status')?.toLowerCase() ?? 'unknown';
  const errors = listAt(batch, 'errors', 'data').map((each) => `${at(each, 'message')} (${at(each, 'code')})`);
  return {
    id: idIn(batch, 'id'),
    state,
    hasEnded: ENDED.includes(state),
    wasCutShort: CUT_SHORT.includes(state),
    done: sumOf(at(batch, 'request_counts'), 'completed', 'failed'),
    files: ['output_file_id', 'error_file_id'].flatMap((name) => textAt(batch, name) || []),
    failure: state === 'failed' ? (errors[0] ?? 'No reason was given.') : undefined,
  };
}

export function openAiBatches(
  http: BatchHttp,
  { base, isOwnHost }: EndpointTarget,
  kind: ApiKind,
  maxInputs = 50_000,
): BatchProtocol {
  const root = new URL(base);
  // Files and batches belong to no deployment, and a base URL may go as far as the direct request's path.
  root.pathname = root.pathname.replace(/(\/deployments\/[^/]+)?(\/chat\/completions|\/embeddings)?\/*$/, '');
  const files = new FilesApi(http, root);
  const endpoint = kind === 'chat' ? '/v1/chat/completions' : '/v1/embeddings';
  const urlOf = (id: string, rest = ''): URL => urlAt(root, `/batches/${encodeURIComponent(id)}${rest}`);

  return {
    maxInputs,
    // Some compatible services take half as much.
    maxBytes: isOwnHost ? 200e6 : 100e6,
    line: (id, body) => ({ custom_id: id, method: 'POST', url: endpoint, body }),
    prepare: (intent, lines) => files.upload(intent, lines),
    async create({ name, prepared }) {
      const json = { input_file_id: prepared, endpoint, completion_window: '24h', metadata: { bucketline: name } };
      return readBatch((await http.post(urlAt(root, '/batches'), { json })).json);
    },
    // By its file, since not every server keeps metadata.
    async find({ prepared, createdAt }) {
      for (let query = {}; ; ) {
        const page = await http.list(urlAt(root, '/batches', { limit: PAGE, ...query }));
        const batches = listAt(page, 'data');
        const found = batches.filter((batch) => at(batch, 'input_file_id') === prepared);
        const cursor = textAt(page, 'paging', 'next_cursor');
        const isPast = timeOf(at(batches.at(-1), 'created_at')) < createdAt - CLOCK_SLACK_MS;
        const hasMore = batches.length > 0 && (cursor || at(page, 'has_more') === true);
        if (found.length > 0 || isPast || !hasMore) return found.map(readBatch);
        query = cursor ? { cursor } : { after: idIn(batches.at(-1), 'id') };
      }
    },
    get: (id) => http.get(urlOf(id)).then((batch) => batch && readBatch(batch)),
    results: (batch) => files.results(batch.files),
    cancel: (id) => http.attempt('POST', urlOf(id, '/cancel')),
    cleanUp: (intent, batch) => files.remove(intent, batch?.files),
  };
}
