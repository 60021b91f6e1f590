import { sum } from '../../common/collections.js';
import { formatCount } from '../../common/format.js';
import type { CallContext } from '../../engine/plugin.js';
import type { LoadContext } from '../definition.js';
import { connect } from '../providers/connect.js';
import type { Endpoint } from '../providers/endpoint.js';
import type { EmbeddingApi } from '../providers/provider.js';
import { estimateTokens, loadTokenCounter, tokenUpperBound } from '../providers/tokens.js';
import type { Backend, Embedding } from './backend.js';
import { parseWithVectors } from './base64-answer.js';
import { VectorLength } from './vector-length.js';
import { VectorReader } from './vectors.js';

/** Some servers add a start and an end token. */
const FRAME_TOKENS = 2;

export interface RemoteSettings {
  endpoint: Endpoint;
  api: EmbeddingApi;
  dimensions?: number;
  /** The provider's value from `inputTypes`, such as `search_query`. */
  inputType?: string;
}

export async function remoteBackend(job: RemoteSettings, context: LoadContext): Promise<Backend> {
  const { endpoint, api, dimensions, inputType } = job;
  const { provider, url, model, price } = endpoint;
  const client = await connect(endpoint, context);
  const vectorLength = new VectorLength(dimensions);
  const vectors = new VectorReader(vectorLength);
  const bodyFor = (texts: string[]): object => api.body({ ...endpoint, texts, dimensions, inputType });
  const maxBilled = (text: string): number => tokenUpperBound(text) + FRAME_TOKENS + (api.addedTokens ?? 0);
  let unwarnedWindow = api.truncatesAtTokens?.(model);

  function warnOfCuts(texts: string[]): void {
    const window = unwarnedWindow;
    if (window === undefined || texts.every((text) => estimateTokens(text) <= window)) return;
    unwarnedWindow = undefined;
    context.onWarning?.(
      `Some texts look longer than the model's ${formatCount(window)} tokens, and ${provider.name} may cut them without saying so. Clip them with --max-chars.`,
    );
  }

  async function call(texts: string[], context: CallContext): Promise<Array<Embedding | Error>> {
    warnOfCuts(texts);
    const { items, tokens } = api.parseResponse(await client.post(bodyFor(texts), context, parseWithVectors));
    if (tokens) context.reportUsage({ input: tokens });
    try {
      return vectors.read(items, texts.length);
    } catch (error) {
      // Without a usage this would count as a request that was rejected, and so as free.
      if (!tokens) context.reportUsage({ input: sum(texts, (text) => maxBilled(text)) });
      throw error;
    }
  }

  return {
    identity: { provider: provider.name, url: url.href, model, dimensions, inputType },
    label: `embed ${endpoint.label([dimensions, inputType].filter(Boolean).join(', '))}`,
    service: [url.href, model],
    secrets: client.secrets,
    vectorLength,
    batch: api.batch,
    meter: {
      estimate: estimateTokens,
      atMost: (text) => ({ input: maxBilled(text) }),
      loadCounter: async () => ({ count: await loadTokenCounter('embeddings') }),
      price,
    },
    call,
    preview: (texts) => client.preview(bodyFor(texts)),
    close: () => client.close(),
  };
}
