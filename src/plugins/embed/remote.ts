import { sum } from '../../common/collections.js';
import { formatCount } from '../../common/format.js';
import { type JsonObject, toJson } from '../../common/json.js';
import type { CallContext, Usage } from '../../engine/plugin.js';
import type { LoadContext } from '../definition.js';
import { type BatchApiOptions, batchApiOf } from '../providers/batch/batch-api.js';
import { connect } from '../providers/connect.js';
import { type Endpoint, pricesAt } from '../providers/endpoint.js';
import { mergeExtra } from '../providers/extra.js';
import type { ModelRequests } from '../providers/model-requests.js';
import type { EmbeddingApi } from '../providers/provider.js';
import { estimateTokens, loadTokenCounter, tokenUpperBound } from '../providers/tokens.js';
import { type Backend, type BackendContext, type Embedding, type EmbedInput, filesIn, textIn } from './backend.js';
import { parseWithVectors } from './base64-answer.js';
import { serverOf } from './record-origin.js';
import { VectorLength } from './vector-length.js';
import { VectorReader } from './vectors.js';
import { remoteTextModel } from './windows.js';

/** Some servers add a start and an end token. */
const FRAME_TOKENS = 2;
/** Inputs with files in one request. Photos of a usual size then stay under the providers' limits of about 20 MB. */
const BATCH_WITH_FILES = 8;

export interface RemoteSettings {
  endpoint: Endpoint;
  api: EmbeddingApi;
  options: BatchApiOptions & { dimensions?: number };
  extra?: JsonObject;
  /** The provider's value from `inputTypes`, such as `search_query`. */
  inputType?: string;
}

/** Returns the check of texts that are about to be sent. It warns once. */
function watchForCuts({ api, endpoint }: RemoteSettings, { onWarning }: LoadContext): (texts: string[]) => void {
  let window = api.truncatesAtTokens;
  return (texts) => {
    const most = window;
    if (most === undefined || texts.every((text) => estimateTokens(text) <= most)) return;
    window = undefined;
    onWarning?.(
      `Some texts look longer than the model's ${formatCount(most)} tokens, and ${endpoint.provider.name} may cut them without saying so. --chunk embeds all of a long text, in pieces.`,
    );
  };
}

export async function remoteBackend(job: RemoteSettings, context: BackendContext): Promise<Backend<EmbedInput>> {
  const { endpoint, api, options, extra, inputType } = job;
  const { provider, url, model } = endpoint;
  const { dimensions } = options;
  const { attached } = context;
  const client = await connect(endpoint, context);
  const prices = pricesAt(endpoint, context.price, extra);
  const vectorLength = new VectorLength(dimensions);
  const vectors = new VectorReader(vectorLength);
  const warnOfCuts = watchForCuts(job, context);
  const prefix = inputType && api.prefixes?.[inputType];
  const maxBilled = (text: string): number =>
    tokenUpperBound(text) + (prefix?.length ?? 0) + FRAME_TOKENS + (api.addedTokens ?? 0);
  function atMost(input: EmbedInput): Usage {
    const media = attached?.usageOf(filesIn(input));
    return { ...media, input: maxBilled(textIn(input)) + (media?.input ?? 0) };
  }
  const withMedia = (count: (text: string) => number) => (input: EmbedInput) =>
    count(textIn(input)) + (attached?.tokensOf(filesIn(input)) ?? 0);
  const maxSize = attached?.rules.maxFiles === 1 ? 1 : api.batch?.maxSize;

  function askingWith(start: string | undefined): Pick<Backend<EmbedInput>, 'call' | 'preview' | 'batchApi'> {
    const requests: ModelRequests<EmbedInput, Embedding> = {
      bodyFor(inputs) {
        const given = inputs.map(textIn);
        warnOfCuts(given);
        const texts = start ? given.map((text) => text && start + text) : given;
        const attachments = attached && inputs.map(filesIn);
        const body = api.body({
          ...endpoint,
          texts,
          attachments,
          dimensions,
          inputType: prefix ? undefined : inputType,
        });
        return { json: extra ? (api.withExtra ?? mergeExtra)(body, extra) : body, files: attachments?.flat() };
      },
      read({ json, headers }, count, reportUsage) {
        const { items, tokens, ...media } = api.parseResponse(json, headers);
        if (tokens) reportUsage({ input: tokens, ...media });
        return vectors.read(items, count);
      },
    };
    async function call(inputs: EmbedInput[], context: CallContext): Promise<Array<Embedding | Error>> {
      const response = await client.post(requests.bodyFor(inputs), context, parseWithVectors);
      let hasUsage = false;
      try {
        return requests.read(response, inputs.length, (usage) => {
          hasUsage = true;
          context.reportUsage(usage);
        });
      } catch (error) {
        // Without a usage this would count as a request that was rejected, and so as free.
        if (!hasUsage) context.reportUsage({ input: sum(inputs, (input) => atMost(input).input) });
        throw error;
      }
    }
    return {
      call,
      preview: (inputs) => client.preview(requests.bodyFor(inputs)),
      batchApi: batchApiOf({ kind: 'embeddings', endpoint, client, requests }, options, { price: prices?.batch }),
    };
  }

  const identity = {
    provider: provider.name,
    url: endpoint.address,
    model,
    dimensions,
    inputType,
    extra: extra && toJson(extra),
  };
  const note = `This job's stored vectors were made without the words that tell ${model} the input type, so new ones are too. --refresh embeds every row with them.`;
  return {
    identity: { ...identity, prefix },
    // The first release sent such a model a field that it ignores, and no prefix.
    legacy: prefix ? { identity, omitted: [], members: askingWith(undefined), note } : undefined,
    label: `embed ${endpoint.label([dimensions, inputType].filter(Boolean).join(', '))}`,
    service: [url.href, model],
    origin: { server: endpoint.isOwnHost ? undefined : serverOf(endpoint.base) },
    secrets: client.secrets,
    vectorLength,
    needsScaling: api.shortensWithoutScaling && dimensions !== undefined,
    batch: attached ? { ...api.batch, maxSize, size: Math.min(BATCH_WITH_FILES, maxSize ?? Infinity) } : api.batch,
    textModel: remoteTextModel(model, maxBilled('')),
    meter: {
      estimate: withMedia(estimateTokens),
      atMost,
      loadCounter: async () => ({ count: withMedia(await loadTokenCounter('embeddings')) }),
      price: prices?.direct,
    },
    ...askingWith(prefix),
    close: () => client.close(),
  };
}
