import { BucketlineError, codeOf, failure, messageOf } from '../../common/errors.js';

const AGAIN = 'Check the network and the endpoint, and run the same command again; finished work is kept.';

export const statusOf = (error: unknown): number | undefined =>
  (error as { $metadata?: { httpStatusCode?: number } } | undefined)?.$metadata?.httpStatusCode;

/** An answer to HEAD has no body, so it cannot say whether the object or its bucket is missing. */
export const isMissing = (error: unknown): boolean => ['NoSuchKey', 'NotFound'].includes((error as Error)?.name);

function explain(error: unknown, url: string): [cause: string, remedy: string] {
  const { name } = error as Error;
  const [, scheme, bucket] = /^(\w+):\/\/([^/]*)/.exec(url) ?? [];
  const keys =
    scheme === 'gs'
      ? 'GS_ACCESS_KEY_ID and GS_SECRET_ACCESS_KEY'
      : 'AWS_PROFILE, or AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY';
  if (isMissing(error)) return ['there is no such object', 'Check the path.'];
  if (name === 'NoSuchBucket')
    return [`there is no bucket "${bucket}"`, 'Check its name and the endpoint, or create it.'];
  if (/CredentialsProviderError|TokenProviderError/.test(name))
    return [`no credentials were found (${messageOf(error)})`, `Set ${keys}.`];
  if (/InvalidAccessKeyId|SignatureDoesNotMatch|ExpiredToken|InvalidToken/.test(name))
    return [`the credentials were refused (${name})`, `Check ${keys}.`];
  if (statusOf(error) === 403 || statusOf(error) === 401)
    return [
      'access is denied',
      'Check the credentials. They need to get and list objects, and for an output also to put and delete them.',
    ];
  if (statusOf(error) === 412) return ['it changed while it was read', 'Run again when its writer is done.'];
  if (statusOf(error) !== undefined)
    return [`the store answered ${statusOf(error)} ${name}: ${messageOf(error).replace(/\.$/, '')}`, AGAIN];
  return [`the connection failed (${messageOf(error) || codeOf(error)})`, AGAIN];
}

/** The cause has a code, as a system error does, which tells a missing object from one that cannot be read just now. */
export function objectError(action: string, url: string, error: unknown): BucketlineError {
  if (error instanceof BucketlineError) return error;
  const [cause, remedy] = explain(error, url);
  // The SDK's error holds the request, and its headers a session token.
  const coded = Object.assign(new Error(`${(error as Error).name}: ${messageOf(error)}`), {
    code: isMissing(error) ? 'ENOENT' : 'EREMOTE',
  });
  return failure(`Cannot ${action} ${url}: ${cause}.`, remedy, coded);
}
