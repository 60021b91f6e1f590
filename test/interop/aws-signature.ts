import { hash } from 'node:crypto';
import { Sha256 } from '@smithy/core/checksum';
import { SignatureV4 } from '@smithy/signature-v4';
import { sdk } from './sdk-clients.js';

export const AWS_KEYS = {
  accessKeyId: 'DUMMYID',
  secretAccessKey: 'dummy-secret-key',
  sessionToken: 'dummy-session-token',
};
export const AWS_ENV = {
  AWS_REGION: 'eu-west-1',
  AWS_ACCESS_KEY_ID: AWS_KEYS.accessKeyId,
  AWS_SECRET_ACCESS_KEY: AWS_KEYS.secretAccessKey,
  AWS_SESSION_TOKEN: AWS_KEYS.sessionToken,
};

/** As AWS does, from the request as it arrived. That the SDK's request passes shows this check to be right. */
export async function isSigned({ method, url, headers, body }, credentials = AWS_KEYS, region = 'eu-west-1') {
  const stated = headers['x-amz-content-sha256'];
  if (stated && stated !== hash('sha256', body)) return false;
  const names = /SignedHeaders=([^,]+)/.exec(headers.authorization)[1].split(';');
  const signingDate = new Date(headers['x-amz-date'].replace(/(....)(..)(..)T(..)(..)/, '$1-$2-$3T$4:$5:'));
  const signer = new SignatureV4({ service: 'bedrock', region, credentials, sha256: Sha256, applyChecksum: false });
  const request = { method, path: url, body, headers: Object.fromEntries(names.map((name) => [name, headers[name]])) };
  return (
    names.includes('host') &&
    (await signer.sign(request, { signingDate })).headers.authorization === headers.authorization
  );
}

/** Its default is HTTP/2, which Bedrock needs only for streams. */
export const bedrockClient = (endpoint) =>
  new sdk.BedrockRuntime({
    endpoint,
    region: 'eu-west-1',
    credentials: { ...AWS_KEYS },
    requestHandler: new sdk.NodeHttpHandler(),
  });
