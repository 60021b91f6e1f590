import { usageError } from '../../common/errors.js';
import { ApiClient } from '../api/api-client.js';
import type { LoadContext } from '../definition.js';
import { readKey } from '../secrets/credentials.js';
import { Secrets } from '../secrets/secrets.js';
import type { Endpoint } from './endpoint.js';

const SECRET_PARAMETER = /key|token|secret|sig|code|auth/i;

/** A client that holds the endpoint's key, and masks it and `secrets` in all that it says. A run that sends nothing needs no key. */
export function connect(
  { provider, url, keyVariables, needsKey }: Endpoint,
  { dryRun, offline, secrets = [] }: LoadContext & { secrets?: readonly string[] },
): ApiClient {
  const keyVariable = keyVariables.find(readKey);
  const key = keyVariable && readKey(keyVariable);
  const wanted = keyVariables.join(' or ');
  if (!key && needsKey && !dryRun && !offline)
    throw usageError(`${wanted} is not set.`, 'Set it to your key. --dry-run needs none.');
  const { keyHeader, headers, fatalErrors } = provider;
  const signWith = (value: string): Record<string, string> =>
    keyHeader ? { [keyHeader]: value } : { authorization: `Bearer ${value}` };
  const inQuery = [...url.searchParams].filter(([name]) => SECRET_PARAMETER.test(name)).map(([, value]) => value);
  return new ApiClient({
    url,
    key,
    keyVariable: keyVariable ?? (wanted || 'a variable to the key, and name it with --key-env'),
    secrets: new Secrets([key, ...secrets, ...inQuery]),
    fatalErrors,
    headers: { ...headers, ...(key && signWith(key)) },
    shownHeaders: { ...headers, ...((key || needsKey) && signWith('***')) },
  });
}
