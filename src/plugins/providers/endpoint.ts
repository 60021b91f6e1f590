import { messageOf, usageError } from '../../common/errors.js';
import type { JsonObject } from '../../common/json.js';
import { httpUrl } from '../../common/option-types.js';
import type { Price } from '../../engine/plugin.js';
import { findListPrices, type Prices, withBatchDiscount } from '../prices.js';
import type { ApiKind, EndpointTarget, Provider } from './provider.js';
import type { ModelChoice } from './registry.js';
import { textAt } from './response-utils.js';
import { withPath } from './urls.js';

const LOOPBACK = /^(localhost|127(\.\d+){3}|\[::1\])$/;

export interface EndpointOptions {
  baseUrl?: string;
  keyEnv?: string;
  keyCommand?: string;
}

/** One model at one URL, and where its key may come from. It holds no key. */
export interface Endpoint extends EndpointTarget {
  provider: Provider;
  url: URL;
  /** What of the URL decides an answer. A cloud's model is the same in every region and project. */
  address: string;
  headers?: Readonly<Record<string, string>>;
  /** Empty when no key may go to this host. */
  keyVariables: readonly string[];
  keyCommand?: string;
  needsKey: boolean;
  /** The provider's own key, or a cloud's credentials, may go to this host. */
  isTrusted: boolean;
  isFree: boolean;
  /** Such as `openai:m at localhost:8000`. */
  label(detail?: string): string;
}

async function baseFromEnvironment({
  name,
  baseUrl,
  baseUrlVariable = '',
  parseBaseUrlVariable,
}: Provider): Promise<string> {
  const value = process.env[baseUrlVariable]?.trim();
  if (!value && baseUrl) return typeof baseUrl === 'string' ? baseUrl : baseUrl();
  if (!value)
    throw usageError(`${name} needs the URL of your resource.`, `Set ${baseUrlVariable}, or give --base-url.`);
  try {
    return httpUrl.parse(parseBaseUrlVariable?.(value) ?? value);
  } catch (error) {
    throw usageError(`${baseUrlVariable} is not a URL.`, `Set it to ${messageOf(error)}, or unset it.`);
  }
}

/**
 * A provider's key goes to its own hosts, to the base URL that the same environment names, and to this machine. Any
 * other `--base-url` may well be another company's, so it gets only the key that `--key-env` names.
 */
const trusts = (provider: Provider, base: URL, { baseUrl }: EndpointOptions): boolean =>
  provider.hosts.test(base.hostname) ||
  (!provider.isSelfHosted && (baseUrl === undefined || LOOPBACK.test(base.hostname)));

function keyVariablesFor(
  provider: Provider,
  isTrusted: boolean,
  { keyEnv, keyCommand }: EndpointOptions,
): readonly string[] {
  if (keyCommand && keyEnv) throw usageError('--key-command and --key-env both give the key.', 'Give one of them.');
  if (keyCommand) return [];
  if (keyEnv !== undefined) {
    if (/^[A-Z_][A-Z\d_]*$/.test(keyEnv) || process.env[keyEnv]) return [keyEnv];
    // Not shown, since it may be the key itself.
    throw usageError('--key-env names no variable.', 'Give the name of the variable, not its value.');
  }
  return isTrusted ? provider.keyVariables : [];
}

/** Throws a usage error for a base URL that cannot be used. */
export async function endpointOf(
  { provider, api, model }: ModelChoice<ApiKind>,
  options: EndpointOptions,
): Promise<Endpoint> {
  const base = new URL(options.baseUrl ?? (await baseFromEnvironment(provider)));
  if (base.username || base.password)
    throw usageError(
      'The base URL holds a user name or password.',
      'Remove it, put the key in a variable, and name that with --key-env.',
    );
  await provider.normalizeBaseUrl?.(base, model);
  const isOwnHost = provider.hosts.test(base.hostname);
  const isInCloud = isOwnHost && !!provider.loadSigner;
  const isDefault = isInCloud || (typeof provider.baseUrl === 'string' && new URL(provider.baseUrl).host === base.host);
  const isTrusted = trusts(provider, base, options);
  const url = withPath(base, api.path(model));
  // A server of one's own passes a model named `…cloud` on to the hosted service.
  const isFree = !!provider.isSelfHosted && !isOwnHost && !/[:-]cloud$/.test(model);
  return {
    provider,
    model,
    base,
    isOwnHost,
    url,
    address: isInCloud ? api.path(model) : url.href,
    headers: api.headers,
    isTrusted,
    isFree,
    keyVariables: keyVariablesFor(provider, isTrusted, options),
    keyCommand: options.keyCommand,
    needsKey: isOwnHost || options.keyEnv !== undefined,
    label: (detail) => `${provider.name}:${model}${detail ? ` (${detail})` : ''}${isDefault ? '' : ` at ${base.host}`}`,
  };
}

/** `given` is `--price`, which is that of direct requests. */
export function pricesAt(
  { provider, base, model, isFree }: Endpoint,
  given?: Price,
  extra?: JsonObject,
): Prices | undefined {
  if (given || isFree) return withBatchDiscount(given ?? { input: 0 });
  return findListPrices({
    providerId: provider.priceListId ?? provider.name,
    baseUrl: base.href,
    model,
    serviceTier:
      textAt(extra, 'service_tier') ??
      textAt(extra, 'serviceTier') ??
      textAt(extra, 'serviceTier', 'type') ??
      textAt(extra, 'speed'),
    cachesForAnHour: textAt(extra, 'cache_control', 'ttl') === '1h',
  });
}
