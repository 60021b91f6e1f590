import type { JsonObject } from '../../common/json.js';
import type { Plugin, Usage } from '../../engine/plugin.js';
import type { HttpHeaders } from '../../net/transport.js';
import type { Signer } from '../api/api-client.js';
import type { Rule } from '../api/verdict.js';
import type { Attachment, MediaRules } from '../attach/attachment.js';
import type { Secrets } from '../secrets/secrets.js';
import type { BatchHttp } from './batch/http.js';
import type { BatchProtocol } from './batch/protocol.js';
import type { Effort, InputType } from './options.js';

export type ApiKind = 'embeddings' | 'chat';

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
  /** Besides those of the provider. */
  headers?: Readonly<Record<string, string>>;
  /** Undefined for a model that takes only text. */
  media?(model: string): MediaRules | undefined;
}

export type MediaUsage = Pick<Usage, 'image' | 'audio'>;

export interface EmbedRequest extends EndpointTarget {
  /** A text is empty if its input has only files. */
  texts: string[];
  /** Those of each text, with `--attach`. */
  attachments?: ReadonlyArray<readonly Attachment[]>;
  dimensions?: number;
  /** The provider's value from `inputTypes`, such as `search_query`. */
  inputType?: string;
}

export interface EmbeddingApi extends Api {
  batch: Plugin['batch']; // `Plugin` documents the fields.
  inputTypes?: Partial<Record<InputType, string>>;
  /** For a model that takes its input type as words before the text: those words, for each value of `inputTypes`. */
  prefixes?: Readonly<Record<string, string>>;
  /** Tokens that the service may add to each text, besides a start and an end token. */
  addedTokens?: number;
  /** The model's window in tokens, for a service that cannot be asked to refuse longer text. */
  truncatesAtTokens?: number;
  /** Its whole vectors have length 1, and shortened ones do not. */
  shortensWithoutScaling?: boolean;
  body(request: EmbedRequest): object;
  /** Default: `--extra` goes into the top of the body. */
  withExtra?(body: object, extra: JsonObject): object;
  /** `items` should be in OpenAI's shape, a list of `{ index?, embedding }`. The caller validates it. */
  parseResponse(body: object, headers: HttpHeaders): { items: unknown; tokens: number | undefined } & MediaUsage;
}

export interface Messages {
  system?: string;
  /** The start of `system`, if that is the same for every row and long enough for a prompt cache. */
  shared?: string;
  user: string;
  /** They come before `user`, as providers advise. */
  attachments?: readonly Attachment[];
}

export interface ChatRequest extends EndpointTarget, Messages {
  schema?: object; // A JSON Schema for the reply.
  temperature?: number;
  effort?: Effort;
  maxTokens: number;
}

export interface Reply {
  text: string;
  /** `out-of-tokens` is `--max-tokens`; `out-of-context` is the model's window. */
  finishReason: 'complete' | 'out-of-tokens' | 'out-of-context' | 'refused' | 'aborted';
  /** The provider's explanation of a reply that was refused or aborted. */
  reason?: string;
  usage?: Usage;
}

export interface ChatApi extends Api {
  lacksTemperature?: true;
  /** The values of `--effort` that it has a field for. A model may take fewer. */
  efforts: readonly Effort[];
  /** The most fields of a schema that may be null. */
  maxOptionalFields?: number;
  /** It counts `--max-tokens` against the token quota, however few are used. */
  reservesMaxTokens?: true;
  body(request: ChatRequest): object;
  parseResponse(body: object): Reply;
}

/** All that differs from one model provider to the next. */
export interface Provider {
  /** What comes before the colon in `--model`. */
  name: string;
  /** Its id in the list of prices, if that is another. */
  priceListId?: string;
  /** Absent where each customer has a host of their own. A cloud's depends on the region. */
  baseUrl?: string | (() => string | Promise<string>);
  baseUrlVariable?: string;
  otherVariables?: readonly string[];
  /** Makes a URL of the value of `baseUrlVariable`, which for Ollama may be only `host:port`. */
  parseBaseUrlVariable?(value: string): string;
  /** Edits a base URL in place, so that `path` can be appended. Azure's gets `/openai/v1`, for example. */
  normalizeBaseUrl?(base: URL, model: string): void | Promise<void>;
  /** The hosts of the provider's own service, which need its key. */
  hosts: RegExp;
  /** The first that is set is used. */
  keyVariables: readonly string[];
  /** For a cloud, whose usual credentials are used when there is no key. They are added to `secrets`. */
  loadSigner?(base: URL, secrets: Secrets): Promise<Signer>;
  /** Usually run by the user, as Ollama is: free, and sent no key unless the host is in `hosts`. */
  isSelfHosted?: true;
  /** Default: `Authorization: Bearer`. */
  keyHeader?: string;
  /** Whether what `--key-command` printed is a token, which goes in `Authorization` whatever `keyHeader` is. */
  isToken?(key: string): boolean;
  /** What its errors mean, where the common rules would be wrong. */
  rules?: readonly Rule[];
  /** A function where they differ from model to model. It throws a usage error for a model that it does not know. */
  embeddings?: EmbeddingApi | ((model: string) => EmbeddingApi);
  chat?: ChatApi | ((model: string) => ChatApi);
  loadBatchProtocol?(http: BatchHttp, target: EndpointTarget, kind: ApiKind): Promise<BatchProtocol>;
}
