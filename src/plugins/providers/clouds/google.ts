// Google Cloud's Application Default Credentials: a key file, gcloud's login, workload identity or the machine's account.

import { GoogleAuth } from 'google-auth-library';
import { messageOf, usageError } from '../../../common/errors.js';
import { TransientError } from '../../../engine/call-errors.js';
import type { Signer } from '../../api/api-client.js';
import type { Secrets } from '../../secrets/secrets.js';

const newAuth = (): GoogleAuth => new GoogleAuth({ scopes: 'https://www.googleapis.com/auth/cloud-platform' });

export const findProject = (): Promise<string> =>
  newAuth()
    .getProjectId()
    .catch(() => {
      throw usageError('vertex needs a project.', 'Set GOOGLE_CLOUD_PROJECT to its id.');
    });

export async function loadSigner(secrets: Secrets): Promise<Signer> {
  // It keeps the token, and renews it before it expires.
  const auth = newAuth();
  let lastToken: string | undefined;
  async function credentials(): Promise<Record<string, string>> {
    const headers = Object.fromEntries(await auth.getRequestHeaders());
    const token = headers.authorization?.replace(/^Bearer /, '');
    if (token && token !== lastToken) secrets.add(token);
    lastToken = token;
    return headers;
  }
  await credentials().catch((error: unknown) => {
    throw usageError(
      `Google Cloud gave no token: ${messageOf(error)}`,
      'Run `gcloud auth application-default login`, set GOOGLE_APPLICATION_CREDENTIALS, or give --key-command.',
    );
  });
  return async ({ headers }) => ({
    ...headers,
    ...(await credentials().catch((error: unknown) => {
      throw new TransientError(`Google Cloud gave no new token: ${messageOf(error)}`, { delivery: 'unreachable' });
    })),
  });
}
