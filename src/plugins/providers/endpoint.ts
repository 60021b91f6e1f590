import { messageOf, usageError } from '../../common/errors.js';
import { httpUrl } from '../../common/option-types.js';
import type { Price } from '../../engine/plugin.js';
import { listPrice } from '../prices.js';
import type { EndpointTarget, Provider } from './provider.js';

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
  /** Empty when no key may go to this host. */
  keyVariables: readonly string[];
  keyCommand?: string;
  needsKey: boolean;
  price?: Price;
  /** Such as `openai:m at localhost:8000`. */
  label(detail?: string): string;
}

function baseFromEnvironment({ name, baseUrl, baseUrlVariable = '', parseBaseUrlVariable }: Provider): string {
  const value = process.env[baseUrlVariable]?.trim();
  if (!value && baseUrl) return baseUrl;
  if (!value)
    throw usageError(`${name} needs the URL of your resource.`, `Set ${baseUrlVariable}, or give --base-url.`);
  try {
    return httpUrl.parse(parseBaseUrlVariable?.(value) ?? value);
  } catch (error) {
    throw usageError(`${baseUrlVariable} is not a URL.`, `Set it to ${messageOf(error)}, or unset it.`);
  }
}

/** `https://host`, `https://host/v1` and `https://host/v1/messages` all lead to the last. */
function withPath(base: URL, path: string): URL {
  const root = base.pathname.replace(/\/+$/, '');
  const steps = path.split('/');
  const starts = steps.map((_, index) => steps.slice(0, index + 1).join('/'));
  const shared = starts.findLast((start) => root.endsWith(start)) ?? '';
  const url = new URL(base);
  url.pathname = root + path.slice(shared.length);
  url.hash = '';
  return url;
}

/**
 * A provider's key goes to its own hosts, to the base URL that the same environment names, and to this machine. Any
 * other `--base-url` may well be another company's, so it gets only the key that `--key-env` names.
 */
function keyVariablesFor(
  provider: Provider,
  base: URL,
  { baseUrl, keyEnv, keyCommand }: EndpointOptions,
): readonly string[] {
  if (keyCommand && keyEnv) throw usageError('--key-command and --key-env both give the key.', 'Give one of them.');
  if (keyCommand) return [];
  if (keyEnv !== undefined) {
    if (/^[A-Z_][A-Z\d_]*$/.test(keyEnv) || process.env[keyEnv]) return [keyEnv];
    // Not shown, since it may be the key itself.
    throw usageError('--key-env names no variable.', 'Give the name of the variable, not its value.');
  }
  const isTrusted = !provider.isSelfHosted && (baseUrl === undefined || LOOPBACK.test(base.hostname));
  return isTrusted || provider.hosts.test(base.hostname) ? provider.keyVariables : [];
}

/** Throws a usage error for a base URL that cannot be used. */
export function endpointOf(
  { provider, api, model }: { provider: Provider; api: { path(model: string): string }; model: string },
  options: EndpointOptions,
): Endpoint {
  const base = new URL(options.baseUrl ?? baseFromEnvironment(provider));
  if (base.username || base.password)
    throw usageError(
      'The base URL holds a user name or password.',
      'Remove it, put the key in a variable, and name that with --key-env.',
    );
  provider.normalizeBaseUrl?.(base, model);
  const isOwnHost = provider.hosts.test(base.hostname);
  const isDefault = provider.baseUrl !== undefined && new URL(provider.baseUrl).host === base.host;
  // A server of one's own passes a model named `…cloud` on to the hosted service.
  const isFree = provider.isSelfHosted && !isOwnHost && !/[:-]cloud$/.test(model);
  return {
    provider,
    model,
    base,
    isOwnHost,
    url: withPath(base, api.path(model)),
    keyVariables: keyVariablesFor(provider, base, options),
    keyCommand: options.keyCommand,
    needsKey: isOwnHost || options.keyEnv !== undefined,
    price: isFree ? { input: 0 } : listPrice(provider.name, model),
    label: (detail) => `${provider.name}:${model}${detail ? ` (${detail})` : ''}${isDefault ? '' : ` at ${base.host}`}`,
  };
}
