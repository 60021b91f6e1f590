// OpenAI's API for files, and its result lines, which Azure, Mistral and compatible servers have too.

import { tryOr } from '../../../common/errors.js';
import { TransientError } from '../../../engine/call-errors.js';
import { at, countAt, listAt, textAt } from '../response-utils.js';
import { urlAt } from '../urls.js';
import { type BatchHttp, wrapUpload } from './http.js';
import type { BatchIntent, RequestLines, ResultLine } from './protocol.js';

/** Azure works on a file before a batch can use it. */
const PROCESSING = { statuses: ['pending', 'running'], pollMs: 1000, polls: 120 };

const fileNameOf = ({ name }: BatchIntent): string => `bucketline-${name}.jsonl`;

export function idIn(answer: unknown, ...path: string[]): string {
  const id = textAt(answer, ...path);
  if (!id) throw new TransientError('The answer holds no id.');
  return id;
}

function readLine(line: unknown): ResultLine {
  const id = textAt(line, 'custom_id');
  const [given, error] = [at(line, 'response', 'body'), at(line, 'error')];
  const body = typeof given === 'string' ? tryOr(() => JSON.parse(given), given) : given;
  const code = String(at(error, 'code') ?? at(body, 'error', 'code'));
  if (/^batch_(expired|cancell?ed)$/.test(code)) return { id };
  const status = countAt(line, 'response', 'status_code');
  if (!error) return { id, status: status ?? 200, body };
  const guessed = /server|internal|timeout|unavailable/i.test(code) ? 500 : 400;
  return { id, status: status && status >= 400 ? status : guessed, body: body ?? { error } };
}

export class FilesApi {
  readonly #http: BatchHttp;
  readonly #root: URL;

  constructor(http: BatchHttp, root: URL) {
    this.#http = http;
    this.#root = root;
  }

  /** Resolves to the file's id. */
  async upload(intent: BatchIntent, lines: RequestLines): Promise<string> {
    const boundary = `bucketline-boundary-${intent.name}`;
    const part = (disposition: string): string => `--${boundary}\r\nContent-Disposition: form-data; ${disposition}\r\n`;
    const head = `${part('name="purpose"')}\r\nbatch\r\n${part(`name="file"; filename="${fileNameOf(intent)}"`)}`;
    const { json } = await this.#http.post(urlAt(this.#root, '/files'), {
      headers: { 'content-type': `multipart/form-data; boundary=${boundary}` },
      upload: wrapUpload(`${head}Content-Type: application/jsonl\r\n\r\n`, lines, `\r\n--${boundary}--\r\n`),
    });
    const id = idIn(json, 'id');
    let file: object | undefined = json;
    for (
      let polls = 0;
      polls < PROCESSING.polls && PROCESSING.statuses.includes(textAt(file, 'status') ?? '');
      polls++
    ) {
      await this.#http.wait(PROCESSING.pollMs);
      file = await this.#http.get(this.#urlOf(id));
    }
    return id;
  }

  async *results(ids: readonly string[]): AsyncGenerator<ResultLine> {
    for (const id of ids) for await (const line of this.#http.lines(this.#urlOf(id, '/content'))) yield readLine(line);
  }

  async remove(intent: BatchIntent, others: readonly string[] = []): Promise<void> {
    const uploaded = intent.prepared ? [intent.prepared] : await this.#find(intent);
    for (const id of [...uploaded, ...others]) await this.#http.attempt('DELETE', this.#urlOf(id));
  }

  /** The first page has the newest. */
  async #find(intent: BatchIntent): Promise<string[]> {
    const files = listAt(await this.#http.get(urlAt(this.#root, '/files', { purpose: 'batch' })), 'data');
    return files.filter((file) => at(file, 'filename') === fileNameOf(intent)).map((file) => idIn(file, 'id'));
  }

  #urlOf(id: string, rest = ''): URL {
    return urlAt(this.#root, `/files/${encodeURIComponent(id)}${rest}`);
  }
}
