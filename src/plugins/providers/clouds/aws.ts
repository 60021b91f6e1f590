// AWS's usual region and credentials, found by the libraries that its SDK uses.

import { createHash } from 'node:crypto';
import { defaultProvider } from '@aws-sdk/credential-provider-node';
import { Sha256 } from '@smithy/core/checksum';
import { loadConfig, NODE_REGION_CONFIG_FILE_OPTIONS } from '@smithy/core/config';
import { SignatureV4 } from '@smithy/signature-v4';
import { messageOf, usageError } from '../../../common/errors.js';
import { FatalError } from '../../../engine/call-errors.js';
import type { Upload } from '../../../net/transport.js';
import type { Signer } from '../../api/api-client.js';
import type { Secrets } from '../../secrets/secrets.js';

const REMEDY =
  'Set AWS_PROFILE, the keys of an account, or AWS_BEARER_TOKEN_BEDROCK, or run where the machine has a role.';

const findRegion = (): Promise<string> =>
  loadConfig(
    {
      environmentVariableSelector: (env) => env.AWS_REGION || env.AWS_DEFAULT_REGION || undefined,
      configFileSelector: (profile) => profile.region,
      default: '',
    },
    NODE_REGION_CONFIG_FILE_OPTIONS,
  )();

export async function findBedrockUrl(): Promise<string> {
  const region = await findRegion();
  if (!/^[a-z\d-]+$/.test(region)) throw usageError('bedrock needs a region.', 'Set AWS_REGION, as in us-east-1.');
  return `https://bedrock-runtime.${region}.amazonaws.com${region.startsWith('cn-') ? '.cn' : ''}`;
}

/** The signer takes this in place of a body that it cannot read. */
async function hashHeaderOf(upload: Upload): Promise<Record<string, string>> {
  const hash = createHash('sha256');
  for await (const chunk of upload.read()) hash.update(chunk);
  return { 'x-amz-content-sha256': hash.digest('hex') };
}

export async function loadSigner(base: URL, secrets: Secrets): Promise<Signer> {
  // Its notice about versions of Node is not the user's to act on, and cron would mail it.
  process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= 'true';
  const region =
    /bedrock-runtime(?:-fips)?\.([a-z]+-[a-z-]+\d+)\./.exec(base.host)?.[1] ?? ((await findRegion()) || 'us-east-1');
  // It keeps the credentials, and renews those of a role before they expire.
  const provide = defaultProvider({ clientConfig: { region } });
  let lastKey: string | undefined;
  async function credentials(): ReturnType<typeof provide> {
    const found = await provide();
    if (found.secretAccessKey !== lastKey)
      for (const secret of [found.secretAccessKey, found.sessionToken]) if (secret) secrets.add(secret);
    lastKey = found.secretAccessKey;
    return found;
  }
  await credentials().catch((error: unknown) => {
    throw usageError(`No AWS credentials were found: ${messageOf(error)}`, REMEDY);
  });
  const signer = new SignatureV4({ service: 'bedrock', region, credentials, sha256: Sha256, applyChecksum: false });

  return async ({ url, method, headers, body }) => {
    const { protocol, hostname, pathname: path } = url;
    const query = Object.fromEntries(url.searchParams);
    const all = { ...headers, host: url.host, ...(typeof body === 'object' && (await hashHeaderOf(body))) };
    const signed = await signer
      .sign({ protocol, hostname, method, path, query, headers: all, body })
      .catch((error: unknown) => {
        throw new FatalError(`The AWS credentials could not be renewed: ${messageOf(error)}`, { remedy: REMEDY });
      });
    return signed.headers;
  };
}
