import { BucketlineError, codeOf, failure, messageOf } from '../../common/errors.js';
import { statusOf } from '../../storage/s3/errors.js';

const KEYS = 'AWS_PROFILE, or AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY';
const NEVER_SENT = ['ECONNREFUSED', 'ENOTFOUND', 'EAI_AGAIN', 'ENETUNREACH', 'EHOSTUNREACH'];

const nameOf = (error: unknown): string => (error as Error).name;
const hasNoCredentials = (error: unknown): boolean => /ProviderError/.test(nameOf(error));

export const isThrottled = (error: unknown): boolean =>
  statusOf(error) === 429 || /Throttl|TooManyRequests|RequestLimitExceeded/.test(nameOf(error));

/** A fault of the network or of EMR, which may pass. */
export const isTransient = (error: unknown): boolean => !hasNoCredentials(error) && (statusOf(error) ?? 500) >= 500;

/** No answer says whether EMR acted on the request. */
export const isAmbiguous = (error: unknown): boolean =>
  isTransient(error) && !isThrottled(error) && !NEVER_SENT.includes(codeOf(error) ?? '');

/** A request that starts something may have done so. */
export class AmbiguousResultError extends BucketlineError {}

/** Remedies for what EMR refuses, by its words. */
const REFUSALS: Array<[RegExp, string]> = [
  [/id '.*' is not valid|ID not valid/i, 'Check the id, and that --region is where the cluster was created.'],
  [/may not be modified/, 'Start another cluster with `bucketline cluster create`.'],
  [/termination protect/i, 'Lift that with `aws emr modify-cluster-attributes --no-termination-protected`.'],
  [
    /InstanceProfile|role/i,
    'Make the default roles with `aws emr create-default-roles`, or give --service-role and --instance-profile.',
  ],
  [/release/i, 'Give --release a label that `aws emr list-release-labels` shows.'],
  [/instance type/i, 'Give an --instance-type and a --primary-type that EMR has in this region.'],
  [/subnet|VPC/i, 'Give --subnet the id of a subnet in this region.'],
  [/ActionOnFailure/, 'A cluster that runs steps side by side takes only --on-failure continue.'],
];

function explain(operation: string, error: unknown): [cause: string, remedy: string] {
  const [name, said] = [nameOf(error), messageOf(error).replace(/\.$/, '')];
  if (hasNoCredentials(error)) return [`no credentials were found (${said})`, `Set ${KEYS}.`];
  if (/UnrecognizedClient|InvalidClientTokenId|Signature|ExpiredToken/.test(name))
    return [`the credentials were refused (${name})`, `Check ${KEYS}, or sign in again.`];
  if (/AccessDenied|NotAuthorized/.test(name) || statusOf(error) === 403) {
    const more = operation === 'RunJobFlow' ? ', and iam:PassRole for both roles' : '';
    return [`access is denied (${said})`, `Use credentials that are allowed elasticmapreduce:${operation}${more}.`];
  }
  if (statusOf(error) === undefined)
    return [`the connection failed (${said || codeOf(error)})`, 'Check the network and the region, and try again.'];
  if (isTransient(error)) return [`it answered ${statusOf(error)} ${name}`, 'Try again in some minutes.'];
  const remedy = REFUSALS.find(([pattern]) => pattern.test(said))?.[1];
  return [said, remedy ?? 'Correct what it names; --dry-run shows a request that would be sent.'];
}

/** `check` is given for a request that must not be made twice, and says how to learn whether it was carried out. */
export function emrError(operation: string, region: string, error: unknown, check?: string): BucketlineError {
  const subject = `EMR in ${region}`;
  // The SDK's error holds the request, and its headers a session token.
  const bare = new Error(`${nameOf(error)}: ${messageOf(error)}`);
  if (isThrottled(error))
    return new BucketlineError(
      'try-later',
      `${subject} kept throttling ${operation}.`,
      'Try again later. All callers in the account share the quota, so let those that wait use a longer --poll.',
      bare,
    );
  const [cause, remedy] = explain(operation, error);
  if (check && isAmbiguous(error))
    return new AmbiguousResultError(
      'failed',
      `${subject} may or may not have carried out ${operation}: ${cause}.`,
      `Look at \`${check}\` before you try again.`,
      bare,
    );
  return failure(`${operation} failed on ${subject}: ${cause}.`, remedy, bare);
}
