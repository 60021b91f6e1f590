import { chat, embeddings, openai } from './openai.js';
import type { Provider } from './provider.js';

/** The model is a deployment's name. With an API version it goes in the path, as it did before the v1 API. */
function normalizeBaseUrl(base: URL, model: string): void {
  const [, root, rest = ''] = /^(.*?)(?:\/openai(\/.*)?)?\/*$/.exec(base.pathname) as string[];
  const version = base.searchParams.get('api-version') ?? process.env.OPENAI_API_VERSION;
  const isDated = !/^\/v1(\/|$)/.test(rest) && /^\d/.test(version ?? '');
  if (isDated) base.searchParams.set('api-version', version as string);
  base.pathname = `${root}/openai/${isDated ? `deployments/${encodeURIComponent(model)}` : 'v1'}`;
}

export const azure: Provider = {
  name: 'azure',
  baseUrlVariable: 'AZURE_OPENAI_ENDPOINT',
  otherVariables: ['OPENAI_API_VERSION'],
  normalizeBaseUrl,
  hosts: /\.((openai|cognitiveservices|services\.ai)\.azure\.(com|us|cn)|api\.cognitive\.microsoft\.com)$/,
  keyVariables: ['AZURE_OPENAI_API_KEY', 'AZURE_API_KEY'],
  keyHeader: 'api-key',
  // Microsoft Entra's are JSON Web Tokens.
  isToken: (key) => key.startsWith('eyJ'),
  rules: openai.rules,
  embeddings,
  // Whatever a deployment is called, and whatever gateway it is behind, it takes OpenAI's own parameters.
  chat: { ...chat, reservesMaxTokens: true, body: (request) => chat.body({ ...request, isOwnHost: true }) },
  loadBatchProtocol: async (...given) => (await import('./batch/openai.js')).openAiBatches(...given, 100_000),
};
