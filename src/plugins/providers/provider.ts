import type { Plugin, Usage } from '../../engine/plugin.js';
import type { Rule } from '../api/verdict.js';
import type { InputType } from './options.js';

/** Where a request goes, once the base URL is known. */
export interface EndpointTarget {
  base: URL;
  model: string;
  /** The base URL is the provider's own service, not a gateway or a compatible server. */
  isOwnHost: boolean;
}

interface Api {
  /** Appended to the base URL, without repeating a part that both have, such as `/v1`. */
  path(model: string): string;
}

export interface EmbedRequest extends EndpointTarget {
  texts: string[];
  dimensions?: number;
  /** The provider's value from `inputTypes`, such as `search_query`. */
  inputType?: string;
}

export interface EmbeddingApi extends Api {
  batch: Plugin['batch']; // `Plugin` documents the fields.
  inputTypes?: Partial<Record<InputType, string>>;
  /** Tokens that the service may add to each text, besides a start and an end token. */
  addedTokens?: number;
  /** The model's window in tokens, for a service that cannot be asked to refuse longer text. */
  truncatesAtTokens?(model: string): number;
  body(request: EmbedRequest): object;
  /** `items` should be in OpenAI's shape, a list of `{ index?, embedding }`. The caller validates it. */
  parseResponse(body: object): { items: unknown; tokens: number | undefined };
}

export interface Messages {
  system?: string;
  user: string;
}

export interface ChatRequest extends EndpointTarget, Messages {
  schema?: object; // A JSON Schema for the reply.
  temperature?: number;
  maxTokens: number;
}

export interface Reply {
  text: string;
  /** `out-of-tokens` is `--max-tokens`; `out-of-context` is the model's window. */
  finishReason: 'complete' | 'out-of-tokens' | 'out-of-context' | 'refused' | 'aborted';
  /** The provider's explanation of a reply that was refused or aborted. */
  reason?: string;
  /** `input` includes cached tokens, and `output` includes reasoning tokens. */
  usage?: Usage;
}

export interface ChatApi extends Api {
  lacksTemperature?: true;
  /** The most fields of a schema that may be null. */
  maxOptionalFields?: number;
  body(request: ChatRequest): object;
  parseResponse(body: object): Reply;
}

/** All that differs from one model provider to the next. */
export interface Provider {
  /** What comes before the colon in `--model`. */
  name: string;
  /** Absent where each customer has a host of their own. */
  baseUrl?: string;
  baseUrlVariable?: string;
  otherVariables?: readonly string[];
  /** Makes a URL of the value of `baseUrlVariable`, which for Ollama may be only `host:port`. */
  parseBaseUrlVariable?(value: string): string;
  /** Edits a base URL in place, so that `path` can be appended. Azure's gets `/openai/v1`, for example. */
  normalizeBaseUrl?(base: URL, model: string): void;
  /** The hosts of the provider's own service, which need its key. */
  hosts: RegExp;
  /** The first that is set is used. */
  keyVariables: readonly string[];
  /** Usually run by the user, as Ollama is: free, and sent no key unless the host is in `hosts`. */
  isSelfHosted?: true;
  /** Default: `Authorization: Bearer`. */
  keyHeader?: string;
  /** Whether what `--key-command` printed is a token, which goes in `Authorization` whatever `keyHeader` is. */
  isToken?(key: string): boolean;
  headers?: Readonly<Record<string, string>>;
  /** What its errors mean, where the common rules would be wrong. */
  rules?: readonly Rule[];
  embeddings?: EmbeddingApi;
  chat?: ChatApi;
}
