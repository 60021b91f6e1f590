import { sum } from '../../common/collections.js';
import { anthropic, chat as claude, claudeMedia, VERSION } from './anthropic.js';
import { contentOf, gemini, chat as geminiChat, mediaUsageOf, modelTraits } from './gemini.js';
import type { ChatApi, EmbeddingApi, Provider } from './provider.js';
import { at, countAt, positional } from './response-utils.js';

const isClaude = (model: string): boolean => model.startsWith('claude');
const namedProject = (): string | undefined => process.env.GOOGLE_CLOUD_PROJECT?.trim() || undefined;
/** With a key and no project, Vertex AI is in express mode, whose paths have neither project nor location. */
const isExpress = (): boolean => !namedProject() && !!process.env.GOOGLE_API_KEY?.trim();
const location = (): string => encodeURIComponent(process.env.GOOGLE_CLOUD_LOCATION?.trim() || 'global');
const google = () => import('./clouds/google.js');

function baseUrl(): string {
  if (isExpress() || location() === 'global') return 'https://aiplatform.googleapis.com';
  const isMultiRegion = !location().includes('-');
  return `https://${isMultiRegion ? `aiplatform.${location()}.rep` : `${location()}-aiplatform`}.googleapis.com`;
}

async function normalizeBaseUrl(base: URL, model: string): Promise<void> {
  if (base.pathname.includes('/projects/')) return;
  const root = base.pathname.replace(/(\/v1(beta1)?)?\/*$/, isClaude(model) ? '/v1' : '/v1beta1');
  const project = isExpress() ? undefined : (namedProject() ?? (await (await google()).findProject()));
  base.pathname = project ? `${root}/projects/${encodeURIComponent(project)}/locations/${location()}` : root;
}

const pathTo = (method: string) => (model: string) =>
  `/publishers/${isClaude(model) ? 'anthropic' : 'google'}/models/${encodeURIComponent(model).replaceAll('%40', '@')}:${method}`;

function embeddings(model: string): EmbeddingApi {
  const traits = { ...modelTraits(model), truncatesAtTokens: undefined };
  const one = { size: 1, maxSize: 1 };
  if (model.includes('gemini') && model !== 'gemini-embedding-001')
    return {
      ...traits,
      path: pathTo('embedContent'),
      batch: one,
      body: ({ texts: [text], attachments, inputType, dimensions }) => ({
        content: contentOf(text, attachments?.[0]),
        embedContentConfig: { taskType: inputType, outputDimensionality: dimensions, autoTruncate: false },
      }),
      parseResponse: (answer) => ({
        items: positional([answer], 'embedding', 'values'),
        tokens: countAt(answer, 'usageMetadata', 'promptTokenCount'),
        ...mediaUsageOf(answer),
      }),
    };
  return {
    ...traits,
    path: pathTo('predict'),
    // The limit is 20,000 tokens, and ours are estimated.
    batch: model.includes('gemini') ? one : { size: 250, maxSize: 250, maxTokens: 15_000 },
    body: ({ texts, inputType, dimensions }) => ({
      instances: texts.map((content) => ({ content, task_type: inputType })),
      parameters: { outputDimensionality: dimensions, autoTruncate: false },
    }),
    parseResponse(answer) {
      const predictions = at(answer, 'predictions');
      const tokensOf = (each: unknown): number => countAt(each, 'embeddings', 'statistics', 'token_count') ?? 0;
      return {
        items: positional(predictions, 'embeddings', 'values'),
        tokens: Array.isArray(predictions) ? sum(predictions, tokensOf) : undefined,
      };
    },
  };
}

const chat = (model: string): ChatApi =>
  isClaude(model)
    ? {
        ...claude,
        path: pathTo('rawPredict'),
        headers: undefined,
        media: () => claudeMedia(model, 5 * 2 ** 20),
        body: (request) => ({ ...claude.body(request), model: undefined, anthropic_version: VERSION }),
      }
    : { ...geminiChat, path: pathTo('generateContent') };

export const vertex: Provider = {
  name: 'vertex',
  priceListId: 'google',
  baseUrl,
  baseUrlVariable: 'GOOGLE_VERTEX_BASE_URL',
  otherVariables: ['GOOGLE_CLOUD_PROJECT', 'GOOGLE_CLOUD_LOCATION'],
  normalizeBaseUrl,
  hosts: /^([a-z\d-]+-)?aiplatform\.([a-z]+\.rep\.)?googleapis\.com$/,
  get keyVariables() {
    return isExpress() ? ['GOOGLE_API_KEY'] : [];
  },
  loadSigner: async (_, secrets) => (await google()).loadSigner(secrets),
  keyHeader: gemini.keyHeader,
  isToken: (key) => !/^(AIza|AQ\.)/.test(key),
  rules: [
    { status: 403, pattern: /BILLING_DISABLED/, means: 'no-credit' },
    { status: 403, pattern: /PERMISSION_DENIED/, means: 'bad-key' },
    ...(gemini.rules ?? []),
    ...(anthropic.rules ?? []),
  ],
  embeddings,
  chat,
};
