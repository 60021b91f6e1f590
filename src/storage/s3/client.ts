import { Agent as HttpAgent } from 'node:http';
import { Agent as HttpsAgent } from 'node:https';
import { createRequire } from 'node:module';
import type * as S3 from '@aws-sdk/client-s3';
import { getOrInsert } from '../../common/collections.js';
import { failure, usageError } from '../../common/errors.js';
import { objectError } from './errors.js';

/** Required, since importing CommonJS has Node scan it first. */
export const sdk: typeof S3 = createRequire(import.meta.url)('@aws-sdk/client-s3');

const GOOGLE = 'https://storage.googleapis.com';
const ATTEMPTS = 6;
const SOCKETS = 64;

export interface ObjectLocation {
  client: S3.S3Client;
  isGoogle: boolean;
  Bucket: string;
  Key: string;
}

function googleSettings(): S3.S3ClientConfig {
  const { GS_ACCESS_KEY_ID: accessKeyId, GS_SECRET_ACCESS_KEY: secretAccessKey, GS_ENDPOINT_URL } = process.env;
  // AWS keys are never tried here: they would be sent to another company.
  if (!accessKeyId || !secretAccessKey)
    throw failure(
      'gs:// paths need an HMAC key, and none is set.',
      'Make one with `gcloud storage hmac create`, and set GS_ACCESS_KEY_ID and GS_SECRET_ACCESS_KEY.',
    );
  return {
    endpoint: GS_ENDPOINT_URL || GOOGLE,
    region: 'auto',
    forcePathStyle: true,
    credentials: { accessKeyId, secretAccessKey },
  };
}

async function amazonSettings(): Promise<S3.S3ClientConfig> {
  const endpoint = process.env.AWS_ENDPOINT_URL_S3 || process.env.AWS_ENDPOINT_URL || undefined;
  if (endpoint && !/^https?:\/\/[^/]/i.test(endpoint))
    throw usageError('AWS_ENDPOINT_URL is not an http or https URL.', 'Start it with http:// or https://.');
  // With no region set, S3 says where the bucket is.
  const region = await new sdk.S3Client({}).config.region().catch(() => process.env.AWS_DEFAULT_REGION || 'us-east-1');
  // Compatible stores seldom have a host name for each bucket.
  return { region, endpoint, forcePathStyle: endpoint !== undefined, followRegionRedirects: true };
}

async function connect(isGoogle: boolean): Promise<S3.S3Client> {
  // Its notice about versions of Node is not the user's to act on, and cron would mail it.
  process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= 'true';
  const agent = { keepAlive: true, maxSockets: SOCKETS };
  return new sdk.S3Client({
    ...(isGoogle ? googleSettings() : await amazonSettings()),
    maxAttempts: Number(process.env.AWS_MAX_ATTEMPTS) || ATTEMPTS,
    // Many compatible stores refuse the newer checksums. A request's signature covers its body anyway.
    requestChecksumCalculation: 'WHEN_REQUIRED',
    responseChecksumValidation: 'WHEN_REQUIRED',
    expectContinueHeader: false,
    requestHandler: {
      connectionTimeout: 10_000,
      socketTimeout: 60_000,
      httpAgent: new HttpAgent(agent),
      httpsAgent: new HttpsAgent(agent),
    },
  });
}

const clients = new Map<string, Promise<S3.S3Client>>();

export async function locate(url: string): Promise<ObjectLocation> {
  const [, scheme, Bucket, Key] = /^(\w+):\/\/([^/]*)\/?(.*)$/s.exec(url) as string[];
  if (!/^[\w.-]+$/.test(Bucket)) throw usageError(`${url} names no bucket.`, `Write ${scheme}://bucket/key.`);
  const isGoogle = scheme.toLowerCase() === 'gs';
  // A program that uses the library may change its settings between calls.
  const { AWS_ENDPOINT_URL, AWS_ENDPOINT_URL_S3, AWS_ACCESS_KEY_ID, AWS_PROFILE, GS_ENDPOINT_URL, GS_ACCESS_KEY_ID } =
    process.env;
  const name = String(
    isGoogle
      ? ['gs', GS_ENDPOINT_URL, GS_ACCESS_KEY_ID]
      : [AWS_ENDPOINT_URL, AWS_ENDPOINT_URL_S3, AWS_ACCESS_KEY_ID, AWS_PROFILE],
  );
  return { client: await getOrInsert(clients, name, () => connect(isGoogle)), isGoogle, Bucket, Key };
}

/** Works on an object, and turns what goes wrong into a cause and a remedy that name it. */
export async function withObject<T>(
  action: string,
  url: string,
  work: (object: ObjectLocation) => Promise<T>,
): Promise<T> {
  try {
    return await work(await locate(url));
  } catch (error) {
    throw objectError(action, url, error);
  }
}
