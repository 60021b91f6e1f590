import { usageError } from '../../common/errors.js';
import { didYouMean } from '../../common/nearest.js';
import { anthropic } from './anthropic.js';
import { azure } from './azure.js';
import { bedrock } from './bedrock.js';
import { cohere } from './cohere.js';
import { gemini } from './gemini.js';
import { mistral } from './mistral.js';
import { ollama } from './ollama.js';
import { openai } from './openai.js';
import type { ApiKind, ChatApi, EmbeddingApi, Provider } from './provider.js';
import { vertex } from './vertex.js';
import { voyage } from './voyage.js';

export const PROVIDERS = [openai, azure, anthropic, gemini, bedrock, vertex, ollama, voyage, cohere, mistral];

/** Guesses the provider for the error's hint, when `--model` names none. */
const FAMILIES: Array<[RegExp, string]> = [
  [/^(text-embedding|gpt-\d|o\d)/, 'openai'],
  [/^claude/, 'anthropic'],
  [/^gemini-/, 'gemini'],
  [/^voyage-/, 'voyage'],
  [/^embed-/, 'cohere'],
  [/^(mistral|ministral|magistral|codestral)-/, 'mistral'],
  [/^(\w+\.)?(amazon|anthropic|cohere|meta)\./, 'bedrock'],
];

export interface ModelChoice<T extends ApiKind> {
  provider: Provider;
  api: { embeddings: EmbeddingApi; chat: ChatApi }[T];
  model: string;
}

/** What was most likely meant by a `--model` that names no provider. */
function guessModel(given: string, task: ApiKind, baseUrl?: string): string {
  const family = FAMILIES.find(([pattern]) => pattern.test(given))?.[1];
  if (baseUrl !== undefined) {
    const { hostname, port, pathname } = new URL(baseUrl);
    const host = PROVIDERS.find(({ hosts }) => hosts.test(hostname))?.name;
    const isOllama = port === '11434' && !pathname.includes('/v1');
    return `${host ?? (isOllama ? 'ollama' : /\/v1\/?$/.test(pathname) ? 'openai' : (family ?? 'openai'))}:${given}`;
  }
  const [, maker, model] = /^([^/]+)\/(.+)$/s.exec(given) ?? [];
  const provider = PROVIDERS.find(
    ({ name, priceListId }) => maker !== undefined && [name, priceListId].includes(maker),
  );
  if (provider?.[task]) return `${provider.name}:${model}`;
  return `${family ?? (task === 'embeddings' && !given.includes(':') ? 'local' : 'ollama')}:${given}`;
}

/** The provider that `--model provider:name` names, among those that offer `task`. `baseUrl` serves only for a hint. */
export function chooseModel<T extends ApiKind>(given: string, task: T, baseUrl?: string): ModelChoice<T> {
  const [, name, model] = /^([^:]*):(.+)$/s.exec(given) ?? [];
  const hasLocal = task === 'embeddings';
  const provider = PROVIDERS.find((each) => each.name === name);
  // Bedrock's names end in a version, such as `:0`, and Ollama's in a tag, such as `:8b`.
  if (!model || (!provider && (/[./]/.test(name) || /^(latest$|[\d.]+[bm]\b)/.test(model)))) {
    const remedy = given.endsWith(':')
      ? 'Add the name after the colon.'
      : `Write it as ${guessModel(given, task, baseUrl)}.`;
    throw usageError(`--model "${given}" is not of the form provider:name.`, remedy);
  }
  const api: Provider[ApiKind] = provider?.[task];
  if (provider && api) return { provider, api: typeof api === 'function' ? api(model) : api, model } as ModelChoice<T>;

  const known = [...(hasLocal ? ['local'] : []), ...PROVIDERS.filter((each) => each[task]).map((each) => each.name)];
  const isForOtherTask = provider !== undefined || name === 'local';
  throw usageError(
    `--model: there is no provider "${name}"${isForOtherTask ? ` for ${task}` : ''}.`,
    `${isForOtherTask ? '' : didYouMean(name, known)}The providers are: ${known.join(', ')}. For a compatible server, use openai:<name> and --base-url.`,
  );
}
