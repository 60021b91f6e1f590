import { BucketlineError, codeOf, failure, messageOf } from '../../../../common/errors.js';
import { TransientError } from '../../../../engine/call-errors.js';
import type { Repo } from './settings.js';

const NETWORK_CALLS = new Set(['connect', 'getaddrinfo', 'read']);
const FULL_DISK = new Set(['ENOSPC', 'EDQUOT', 'EFBIG']);

export function isDiskError(error: unknown): boolean {
  const { syscall, path } = Object(error) as NodeJS.ErrnoException;
  if (syscall === undefined || NETWORK_CALLS.has(syscall)) return false;
  return path !== undefined || FULL_DISK.has(codeOf(error) ?? '') || codeOf(error) === 'EIO';
}

export function unknownModel({ id }: Repo, origin: string): BucketlineError {
  return failure(
    `There is no model ${id} at ${origin}, and no folder of that name.`,
    'Check the spelling. For a private model, set HF_TOKEN to a token that may read it.',
  );
}

/** Why the hub said no. Its own words are left out, since they can repeat the token. */
export function hubError(
  repo: Repo,
  { origin, status, code, sentToken }: { origin: string; status: number; code?: string; sentToken: boolean },
): BucketlineError {
  const { id, revision } = repo;
  if (code === 'RevisionNotFound')
    return failure(`The model ${id} has no revision ${revision}.`, 'After @ give a branch, a tag or a full commit id.');
  if (code === 'GatedRepo')
    return failure(`The model ${id} is gated.`, `Accept its terms at ${origin}/${id}, and set HF_TOKEN to your token.`);
  // The hub answers 401 for a model that does not exist, so as not to reveal private ones.
  if (code === 'RepoNotFound' || (status === 401 && !sentToken)) return unknownModel(repo, origin);
  if (status === 401)
    return failure(
      `${origin} refused the token when asked for the model ${id}.`,
      'Set HF_TOKEN to a valid token. For a public model, HF_HUB_DISABLE_IMPLICIT_TOKEN=1 sends none.',
    );
  return failure(
    `The download of the model ${id} from ${origin} was refused with status ${status}.`,
    'Check HF_ENDPOINT, HF_TOKEN and the proxy settings.',
  );
}

export function downloadFailure(error: unknown, { id }: Repo, origin: string, cacheFolder: string): BucketlineError {
  if (error instanceof BucketlineError) return error;
  const code = codeOf(error) ?? '';
  // When every address of a host fails, Node's error has a code and no message.
  const reason = messageOf(error).trim() || code;
  if (isDiskError(error)) {
    const fix = FULL_DISK.has(code) ? 'Free some space there' : 'Make that folder writable';
    return failure(
      `Cannot store the model ${id} in ${cacheFolder}: ${reason}.`,
      `${fix}, or set HF_HUB_CACHE to another folder.`,
      error,
    );
  }
  let remedy =
    'Check the network; behind a proxy set HTTPS_PROXY, and for a mirror HF_ENDPOINT. ' +
    'Without a network, copy the model here and name it with --model local:<folder>.';
  if (error instanceof TransientError) remedy = 'Run the same command again later.';
  if (/CERT|UNABLE_TO_VERIFY/.test(code))
    remedy = "Set NODE_EXTRA_CA_CERTS to the file with your network's certificate.";
  return failure(`Cannot download the model ${id} from ${origin}: ${reason}.`, remedy, error);
}
