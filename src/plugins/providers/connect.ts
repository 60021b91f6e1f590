import { usageError } from '../../common/errors.js';
import { ApiClient } from '../api/api-client.js';
import type { LoadContext } from '../definition.js';
import { readKey } from '../secrets/credentials.js';
import { KeyCommand } from '../secrets/key-command.js';
import { Secrets } from '../secrets/secrets.js';
import type { Endpoint } from './endpoint.js';

const SECRET_PARAMETER = /key|token|secret|sig|code|auth/i;

/** A client that holds the endpoint's key, and masks it and `secrets` in all that it says. A run that sends nothing needs no key. */
export async function connect(
  { provider, base, url, headers, keyVariables, keyCommand, needsKey, isTrusted }: Endpoint,
  { dryRun, offline, signal, secrets: others = [] }: LoadContext & { secrets?: readonly string[] },
): Promise<ApiClient> {
  const keyVariable = keyVariables.find(readKey);
  const fixedKey = keyVariable && readKey(keyVariable);
  const wanted = keyVariables.join(' or ');
  const sends = !dryRun && !offline;
  // A variable that `--key-env` names has to be set.
  const hasOwnVariables = keyVariables.every((name) => provider.keyVariables.includes(name));
  const loadSigner = !fixedKey && !keyCommand && isTrusted && hasOwnVariables ? provider.loadSigner : undefined;
  if (!fixedKey && !keyCommand && !loadSigner && needsKey && sends)
    throw usageError(`${wanted} is not set.`, 'Set it to your key. --dry-run needs none.');
  const inQuery = [...url.searchParams].filter(([name]) => SECRET_PARAMETER.test(name)).map(([, value]) => value);
  const secrets = new Secrets([fixedKey, ...others, ...inQuery]);
  const key = keyCommand && sends ? await KeyCommand.start(keyCommand, (each) => secrets.add(each), signal) : fixedKey;
  // Services that have a header of their own for keys take tokens as everyone does.
  const isToken = (value: string): boolean => !!keyCommand && !!provider.isToken?.(value);
  const signWith = (value: string): Record<string, string> =>
    provider.keyHeader && !isToken(value) ? { [provider.keyHeader]: value } : { authorization: `Bearer ${value}` };
  const source = keyCommand
    ? '--key-command'
    : loadSigner
      ? "your cloud's credentials, and that they may use this model"
      : keyVariable;
  const expiry = keyCommand || loadSigner ? '' : ' For a token that expires, give --key-command.';
  return new ApiClient({
    url,
    key,
    secrets,
    rules: provider.rules ?? [],
    sign: sends ? await loadSigner?.(base, secrets) : undefined,
    showsKey: !!(fixedKey || keyCommand) || (needsKey && !loadSigner),
    headersFor: (value) => ({ ...headers, ...(value && signWith(value)) }),
    fatal: {
      'bad-key': source
        ? ['refused the key', `Check ${source}.${expiry}`]
        : ['wants a key', `Set ${wanted || 'a variable to the key, and name it with --key-env'}.`],
      'unknown-model': [
        `does not serve this model at ${url.pathname}`,
        'Check --model, and that --base-url is the whole base, often ending in /v1.',
      ],
    },
  });
}
