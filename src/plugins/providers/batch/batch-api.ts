// A plugin's requests through its provider's batch API.

import { text } from 'node:stream/consumers';
import { failure, messageOf, usageError } from '../../../common/errors.js';
import { toJson } from '../../../common/json.js';
import { flagOf, type Parsed } from '../../../common/options.js';
import { InputError } from '../../../engine/call-errors.js';
import type { Price, Usage } from '../../../engine/plugin.js';
import type { ApiClient } from '../../api/api-client.js';
import { withFiles } from '../../api/json-body.js';
import type { Endpoint } from '../endpoint.js';
import type { ModelRequests } from '../model-requests.js';
import type { batchApiOptions } from '../options.js';
import type { ApiKind, Provider } from '../provider.js';
import { PROVIDERS } from '../registry.js';
import type { BatchHttpSettings } from './http.js';
import type { BatchProtocol, RemoteBatch, ResultLine } from './protocol.js';

export type BatchApiOptions = Parsed<typeof batchApiOptions>;

/** What came of one request. Without a result, it was never worked on. */
export interface BatchResult {
  id: string | undefined;
  result?: unknown | Error;
  /** It was billed, even if the result is an error. */
  isBilled?: boolean;
  usage?: Usage;
}

/** A protocol that takes a plugin's inputs, and gives its answers. */
export interface BatchService extends Omit<BatchProtocol, 'line' | 'results'> {
  line(id: string, input: unknown): Promise<string>;
  /** `isOurs` picks the lines that are read. */
  results(batch: RemoteBatch, isOurs: (id: string | undefined) => boolean): AsyncIterable<BatchResult>;
}

export interface BatchApi {
  /** Without `--batch-api`, batches that earlier runs submitted are still collected. */
  readonly isOn: boolean;
  readonly waits: boolean;
  readonly deadlineMs?: number;
  readonly host: string;
  readonly price?: Price;
  /** Settings that are not part of the identity, though a request may fail with some and work with others. */
  readonly requestSettings?: unknown;
  open(settings: BatchHttpSettings): Promise<BatchService>;
}

/** `provider` is undefined for a local model. */
export function checkBatchOptions(options: BatchApiOptions, provider: Provider | undefined, kind: ApiKind): void {
  const lone = (['wait', 'deadline'] as const).find((key) => options[key] && !options.batchApi);
  if (lone) throw usageError(`${flagOf(lone)} has no use without --batch-api.`, 'Add --batch-api, or leave it out.');
  if (!options.batchApi || provider?.loadBatchProtocol) return;
  const able = PROVIDERS.filter((each) => each[kind] && each.loadBatchProtocol).map(({ name }) => name);
  throw usageError(
    `--batch-api cannot be used with ${provider?.name ?? 'a local model'}.`,
    `Leave it out, or choose a model of ${able.join(', ')}.`,
  );
}

interface Source<Input> {
  kind: ApiKind;
  endpoint: Endpoint;
  client: ApiClient;
  requests: ModelRequests<Input, unknown>;
}

function readResult<Input>({ id, status, body }: ResultLine, { client, requests }: Source<Input>): BatchResult {
  if (status === undefined) return { id };
  const json: object = Object(body);
  const error =
    status >= 300
      ? client.errorOf({ status, headers: {}, text: JSON.stringify(body) ?? '' })
      : client.findError(json, {});
  if (error) return { id, result: error };
  let usage: Usage | undefined;
  try {
    const [result] = requests.read({ json, headers: {} }, 1, (used) => (usage = used));
    return { id, result, isBilled: true, usage };
  } catch (thrown) {
    return { id, result: thrown instanceof Error ? thrown : new InputError(messageOf(thrown)), isBilled: true, usage };
  }
}

function refuseChangedFile(error: unknown): never {
  throw failure(messageOf(error), 'Run the same command again, once the files stay as they are.');
}

/** Undefined if the provider has none. */
export function batchApiOf<Input>(
  source: Source<Input>,
  { batchApi = false, wait = false, deadline }: BatchApiOptions,
  { price, requestSettings }: Pick<BatchApi, 'price' | 'requestSettings'>,
): BatchApi | undefined {
  const { kind, endpoint, client, requests } = source;
  const { loadBatchProtocol } = endpoint.provider;
  if (!loadBatchProtocol) return undefined;
  return {
    ...{ isOn: batchApi, waits: wait, deadlineMs: deadline?.ms, host: endpoint.base.host, price, requestSettings },
    async open(settings) {
      const { BatchHttp } = await import('./http.js');
      const protocol = await loadBatchProtocol(new BatchHttp(client, settings), endpoint, kind);
      return {
        ...protocol,
        async line(id, input) {
          const { json, files } = requests.bodyFor([input as Input]);
          const line = withFiles(toJson(protocol.line(id, json)), files);
          return typeof line === 'string' ? line : text(line.read()).catch(refuseChangedFile);
        },
        async *results(batch, isOurs) {
          for await (const line of protocol.results(batch))
            yield isOurs(line.id) ? readResult(line, source) : { id: line.id };
        },
      };
    },
  };
}
