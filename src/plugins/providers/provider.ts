import type { Plugin, Usage } from '../../engine/plugin.js';
import type { FatalErrorRule } from '../api/api-errors.js';
import type { InputType } from './options.js';

/** Where a request goes, once the base URL is known. */
export interface EndpointTarget {
  base: URL;
  model: string;
  /** The base URL is the provider's own service, not a gateway or a compatible server. */
  isOwnHost: boolean;
}

interface Api {
  /** What follows the base URL. A base URL that already ends in the start of it is taken as it is. */
  path(model: string): string;
}

export interface EmbedRequest extends EndpointTarget {
  texts: string[];
  dimensions?: number;
  /** In the provider's own words. */
  inputType?: string;
}

export interface EmbeddingApi extends Api {
  batch: Plugin['batch'];
  inputTypes?: Partial<Record<InputType, string>>;
  /** Tokens that the service may add to each text, besides a start and an end token. */
  addedTokens?: number;
  /** The model's window in tokens, for a service that cannot be asked to refuse longer text. */
  mayCutAt?(model: string): number;
  body(request: EmbedRequest): object;
  /** `items` is in OpenAI's shape, a list of `{ index?, embedding }`, if the answer is sound. */
  read(answer: object): { items: unknown; tokens: number | undefined };
}

export interface Messages {
  system?: string;
  user: string;
}

export interface ChatRequest extends EndpointTarget, Messages {
  schema?: object;
  temperature?: number;
  maxTokens: number;
}

export interface Reply {
  text: string;
  /** `out-of-tokens` is `--max-tokens`; `out-of-context` is the model's window. */
  finishReason: 'complete' | 'out-of-tokens' | 'out-of-context' | 'refused' | 'broken-off';
  /** The provider's words for a refusal or a break. */
  reason?: string;
  /** Input counts cached tokens, and output counts reasoning. */
  usage?: Usage;
}

export interface ChatApi extends Api {
  lacksTemperature?: true;
  /** The most fields of a schema that may be null. */
  maxOptionalFields?: number;
  body(request: ChatRequest): object;
  read(answer: object): Reply;
}

/** All that differs from one model provider to the next. */
export interface Provider {
  /** What comes before the colon in `--model`. */
  name: string;
  /** Absent where each customer has a host of their own. */
  baseUrl?: string;
  baseUrlVariable?: string;
  /** Any other variables that it reads. */
  otherVariables?: readonly string[];
  /** Makes a URL of that variable's value, if it may be written otherwise. */
  expandVariable?(value: string): string;
  /** Turns the forms in which people know the base URL into the one that paths are added to. */
  completeBase?(base: URL, model: string): void;
  /** The hosts of the provider's own service, which need its key. */
  hosts: RegExp;
  /** The first that is set is used. */
  keyVariables: readonly string[];
  /** The key is for a hosted service, and the servers that people run themselves are free and have none. */
  isSelfHosted?: true;
  /** Default: `Authorization: Bearer`. */
  keyHeader?: string;
  headers?: Readonly<Record<string, string>>;
  fatalErrors?: readonly FatalErrorRule[];
  embeddings?: EmbeddingApi;
  chat?: ChatApi;
}
