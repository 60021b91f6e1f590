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

/** The provider that `--model provider:name` names, among those that offer `task`. */
export function chooseModel<T extends ApiKind>(given: string, task: T): ModelChoice<T> {
  const [, name, model] = /^([^:]*):(.+)$/s.exec(given) ?? [];
  const hasLocal = task === 'embeddings';
  // Bedrock's names end in a version, such as `:0`.
  if (!model || name.includes('.')) {
    const guess = FAMILIES.find(([pattern]) => pattern.test(given))?.[1] ?? (hasLocal ? 'local' : 'ollama');
    const remedy = given.endsWith(':') ? 'Add the name after the colon.' : `Write it as ${guess}:${given}.`;
    throw usageError(`--model "${given}" is not of the form provider:name.`, remedy);
  }
  const provider = PROVIDERS.find((each) => each.name === name);
  const api: Provider[ApiKind] = provider?.[task];
  if (provider && api) return { provider, api: typeof api === 'function' ? api(model) : api, model } as ModelChoice<T>;

  const known = [...(hasLocal ? ['local'] : []), ...PROVIDERS.filter((each) => each[task]).map((each) => each.name)];
  const isForOtherTask = provider !== undefined || name === 'local';
  throw usageError(
    `--model: there is no provider "${name}"${isForOtherTask ? ` for ${task}` : ''}.`,
    `${isForOtherTask ? '' : didYouMean(name, known)}The providers are: ${known.join(', ')}. For a compatible server, use openai:<name> and --base-url.`,
  );
}
