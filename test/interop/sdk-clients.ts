import { createRequire } from 'node:module';
import { afterAll, beforeAll, vi } from 'vitest';

const NAMES = ['OPENAI', 'AZURE_OPENAI', 'ANTHROPIC', 'GEMINI', 'OLLAMA', 'VOYAGE', 'CO', 'MISTRAL'];
/** The command gets every key, so that it could send a wrong one. */
export const KEYS = Object.fromEntries(NAMES.map((name) => [`${name}_API_KEY`, `dummy-${name}`]));
export const API_VERSION = '2024-10-21';

export let sdk;

/** Keeps the developer's own keys from the SDKs, which scripts/sdk-env.mjs installs. */
function load() {
  for (const name of Object.keys(process.env))
    if (/^(AWS|OPENAI|AZURE|ANTHROPIC|GOOGLE|GEMINI|OLLAMA|VOYAGE|CO|MISTRAL)_/.test(name)) vi.stubEnv(name, undefined);
  vi.stubEnv('AWS_EC2_METADATA_DISABLED', 'true');
  vi.stubEnv('METADATA_SERVER_DETECTION', 'none');
  vi.stubEnv('AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED', 'true');
  sdk = createRequire(import.meta.url)('./sdks/clients.mjs');
}

export function useSdks() {
  beforeAll(load);
  afterAll(() => void vi.unstubAllEnvs());
}

export const clients = {
  openai: (url) => new sdk.OpenAI({ baseURL: `${url}/v1`, apiKey: KEYS.OPENAI_API_KEY }),
  azure: (url) => new sdk.AzureOpenAI({ endpoint: url, apiKey: KEYS.AZURE_OPENAI_API_KEY, apiVersion: API_VERSION }),
  // The Azure client insists on an API version, which the v1 API does not have.
  azureV1: (url) =>
    new sdk.OpenAI({
      baseURL: `${url}/openai/v1`,
      apiKey: 'unused',
      defaultHeaders: { authorization: null, 'api-key': KEYS.AZURE_OPENAI_API_KEY },
    }),
  anthropic: (url) => new sdk.Anthropic({ baseURL: url, apiKey: KEYS.ANTHROPIC_API_KEY }),
  gemini: (url) => new sdk.GoogleGenAI({ vertexai: false, apiKey: KEYS.GEMINI_API_KEY, httpOptions: { baseUrl: url } }),
  ollama: (url) => new sdk.Ollama({ host: url }),
  voyage: (url) => new sdk.VoyageAIClient({ environment: `${url}/v1`, apiKey: KEYS.VOYAGE_API_KEY }),
  cohere: (url) => new sdk.CohereClientV2({ environment: url, token: KEYS.CO_API_KEY }),
  mistral: (url) => new sdk.Mistral({ serverURL: url, apiKey: KEYS.MISTRAL_API_KEY }),
};

export const essentials = ({ method, url, headers, json }) => ({
  method,
  url,
  json,
  headers: Object.entries(headers)
    .filter(([name, value]) => /^(authorization|anthropic-version|content-type)$|key/.test(name) || /dummy/.test(value))
    .sort(),
});
