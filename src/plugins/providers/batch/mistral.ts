import type { ApiKind, EndpointTarget } from '../provider.js';
import { at, countAt, listAt, textAt } from '../response-utils.js';
import { urlAt, withPath } from '../urls.js';
import { FilesApi, idIn } from './files-api.js';
import type { BatchHttp } from './http.js';
import { type BatchProtocol, CLOCK_SLACK_MS, type RemoteBatch, timeOf } from './protocol.js';

const CUT_SHORT = ['TIMEOUT_EXCEEDED', 'CANCELLED'];
const ENDED = ['SUCCESS', 'FAILED', ...CUT_SHORT];
const PAGE = 100;

function readJob(job: unknown): RemoteBatch {
  const state = textAt(job, 'status') ?? 'UNKNOWN';
  return {
    id: idIn(job, 'id'),
    state: state.toLowerCase(),
    hasEnded: ENDED.includes(state),
    wasCutShort: CUT_SHORT.includes(state),
    done: countAt(job, 'completed_requests'),
    files: ['output_file', 'error_file'].flatMap((name) => textAt(job, name) || []),
    failure: state === 'FAILED' ? (textAt(job, 'errors', 0, 'message') ?? 'No reason was given.') : undefined,
  };
}

export function mistralBatches(http: BatchHttp, { base, model }: EndpointTarget, kind: ApiKind): BatchProtocol {
  const root = withPath(base, '/v1');
  const files = new FilesApi(http, root);
  const endpoint = kind === 'chat' ? '/v1/chat/completions' : '/v1/embeddings';
  const urlOf = (id: string, rest = ''): URL => urlAt(root, `/batch/jobs/${encodeURIComponent(id)}${rest}`);

  return {
    // It takes a million, which is also all that its queue does.
    maxInputs: 100_000,
    maxBytes: 500e6,
    line: (id, body) => ({ custom_id: id, body: { ...body, model: undefined } }),
    prepare: (intent, lines) => files.upload(intent, lines),
    async create({ name, prepared }) {
      const json = { input_files: [prepared], endpoint, model, metadata: { bucketline: name }, timeout_hours: 24 };
      return readJob((await http.post(urlAt(root, '/batch/jobs'), { json })).json);
    },
    async find({ prepared, createdAt }) {
      for (let [page, listed] = [0, 0]; ; page++) {
        const answer = await http.list(urlAt(root, '/batch/jobs', { page, page_size: PAGE, order_by: '-created' }));
        const jobs = listAt(answer, 'data');
        const found = jobs.filter((job) => listAt(job, 'input_files').includes(prepared));
        listed += jobs.length;
        const isPast = timeOf(at(jobs.at(-1), 'created_at')) < createdAt - CLOCK_SLACK_MS;
        const hasMore = jobs.length > 0 && listed < (countAt(answer, 'total') ?? Infinity);
        if (found.length > 0 || isPast || !hasMore) return found.map(readJob);
      }
    },
    get: (id) => http.get(urlOf(id)).then((job) => job && readJob(job)),
    results: (batch) => files.results(batch.files),
    cancel: (id) => http.attempt('POST', urlOf(id, '/cancel')),
    cleanUp: (intent, batch) => files.remove(intent, batch?.files),
  };
}
