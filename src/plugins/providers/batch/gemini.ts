import { TransientError } from '../../../engine/call-errors.js';
import type { ApiKind, EndpointTarget } from '../provider.js';
import { at, countAt, listAt, textAt } from '../response-utils.js';
import { urlAt, withPath } from '../urls.js';
import { idIn } from './files-api.js';
import type { BatchHttp } from './http.js';
import type { BatchIntent, BatchProtocol, RemoteBatch, RequestLines, ResultLine } from './protocol.js';

const CUT_SHORT = ['cancelled', 'expired'];
const ENDED = ['succeeded', 'failed', ...CUT_SHORT];
const PAGE = 100;
const MIME_TYPE = 'application/jsonl';
/** The HTTP status for each of gRPC's codes that is not the server's fault. */
const STATUSES: Record<number, number> = { 3: 400, 5: 404, 7: 403, 8: 429, 9: 400, 11: 400, 16: 401 };
const CANCELLED = 1;

const displayNameOf = ({ name }: BatchIntent): string => `bucketline-${name}`;

function readOperation(operation: unknown): RemoteBatch {
  const batch = at(operation, 'metadata');
  // The SDK has the first prefix, and the guide the second.
  const state = (textAt(batch, 'state') ?? 'pending').replace(/^(BATCH|JOB)_STATE_/, '').toLowerCase();
  const count = (name: string): number => Number(at(batch, 'batchStats', `${name}RequestCount`) ?? 0);
  const file = textAt(batch, 'output', 'responsesFile') ?? textAt(operation, 'response', 'responsesFile');
  return {
    id: idIn(operation, 'name'),
    state,
    hasEnded: ENDED.includes(state),
    wasCutShort: CUT_SHORT.includes(state),
    done: count('successful') + count('failed'),
    files: file ? [file] : [],
    failure: state === 'failed' ? (textAt(operation, 'error', 'message') ?? 'No reason was given.') : undefined,
  };
}

function readLine(line: unknown, kind: ApiKind): ResultLine {
  const id = textAt(line, 'key');
  const [response, error] = [at(line, 'response'), at(line, 'error') ?? at(line, 'status')];
  if (!response) {
    const code = countAt(error, 'code') ?? 0;
    return code === CANCELLED ? { id } : { id, status: code >= 400 ? code : (STATUSES[code] ?? 500), body: { error } };
  }
  if (kind === 'chat') return { id, status: 200, body: response };
  const promptTokenCount = Number(at(response, 'tokenCount') ?? at(response, 'usageMetadata', 'promptTokenCount'));
  return { id, status: 200, body: { embeddings: [at(response, 'embedding')], usageMetadata: { promptTokenCount } } };
}

export function geminiBatches(http: BatchHttp, { base, model }: EndpointTarget, kind: ApiKind): BatchProtocol {
  const root = withPath(base, '/v1beta');
  const method = kind === 'chat' ? 'batchGenerateContent' : 'asyncBatchEmbedContent';
  /** A resource's name is its path. */
  const urlOf = (name: string, rest = '', query = {}): URL =>
    urlAt(root, `/${name.split('/').map(encodeURIComponent).join('/')}${rest}`, query);

  async function upload(intent: BatchIntent, lines: RequestLines): Promise<string> {
    const start = urlAt(root, '');
    start.pathname = start.pathname.replace(/\/v1beta$/, '/upload/v1beta/files');
    const { headers } = await http.post(start, {
      headers: {
        'x-goog-upload-protocol': 'resumable',
        'x-goog-upload-command': 'start',
        'x-goog-upload-header-content-length': String(lines.bytes),
        'x-goog-upload-header-content-type': MIME_TYPE,
      },
      json: { file: { displayName: displayNameOf(intent), mimeType: MIME_TYPE, sizeBytes: String(lines.bytes) } },
    });
    const given = String(headers['x-goog-upload-url']);
    if (!URL.canParse(given)) throw new TransientError('The answer holds no address for the upload.');
    // As in the SDK. Behind a gateway the address would lead past it, and the key with it.
    const url = new URL(root.origin);
    ({ pathname: url.pathname, search: url.search } = new URL(given));
    const { json } = await http.post(url, {
      headers: { 'x-goog-upload-command': 'upload, finalize', 'x-goog-upload-offset': '0' },
      upload: lines,
    });
    return idIn(json, 'file', 'name');
  }

  /** The order of a listing is not documented, so it is read to its end if need be. */
  async function findIn(path: string, items: string, isWanted: (item: unknown) => boolean): Promise<unknown[]> {
    for (let pageToken: string | undefined; ; ) {
      const page = await http.list(urlAt(root, path, { pageSize: PAGE, pageToken }));
      const found = listAt(page, items).filter(isWanted);
      pageToken = textAt(page, 'nextPageToken');
      if (found.length > 0 || !pageToken) return found;
    }
  }

  return {
    // It takes 2 GB in a file, and 100 batches at a time.
    maxInputs: 100_000,
    maxBytes: 500e6,
    line: (key, body) => ({ key, request: kind === 'chat' ? body : at(body, 'requests', 0) }),
    prepare: upload,
    async create(intent) {
      const json = { batch: { displayName: displayNameOf(intent), inputConfig: { fileName: intent.prepared } } };
      const url = urlOf(`models/${model.replace(/^models\//, '')}`, `:${method}`);
      return readOperation((await http.post(url, { json })).json);
    },
    async find(intent) {
      const isOurs = (operation: unknown): boolean =>
        at(operation, 'metadata', 'displayName') === displayNameOf(intent);
      return (await findIn('/batches', 'operations', isOurs)).map(readOperation);
    },
    get: (id) => http.get(urlOf(id)).then((operation) => operation && readOperation(operation)),
    async *results({ files }) {
      for (const file of files)
        for await (const line of http.lines(urlOf(file, ':download', { alt: 'media' }))) yield readLine(line, kind);
    },
    cancel: (id) => http.attempt('POST', urlOf(id, ':cancel')),
    async cleanUp(intent, batch) {
      const isOurs = (file: unknown): boolean => at(file, 'displayName') === displayNameOf(intent);
      const uploaded = intent.prepared ?? (await findIn('/files', 'files', isOurs)).map((file) => idIn(file, 'name'));
      for (const name of [uploaded, batch?.files ?? [], batch?.id ?? []].flat())
        await http.attempt('DELETE', urlOf(name));
    },
  };
}
