// Whoever may describe a cluster can read its configuration and its steps' arguments, for months after it has ended.
// So a job's keys go in an object on S3, which the driver deletes when it starts.
import { usageError } from '../../common/errors.js';
import type { Hooks } from '../../common/hooks.js';
import type { ClusterStep } from './results.js';

const SECRET_NAME = /(secret|passw(or)?d|(?<![a-z])token|_key|(api|access|secret|private)[.-]?key)$/i;
const ENV_OBJECT = /^s3:\/\/.+\/jobs\/[\da-f-]{36}\/env\.json$/;

export function refuseSecrets(flag: string, values: Record<string, string> = {}): void {
  const name = Object.keys(values).find((each) => SECRET_NAME.test(each));
  if (name !== undefined)
    throw usageError(
      `${flag} ${name} looks like a secret, and EMR would show it to anyone who may describe the cluster.`,
      "Set it as a variable here and name it with --spark-env. For AWS itself, give the machines' role the rights.",
    );
}

export const secretsIn = (env: Record<string, string>): string[] =>
  Object.entries(env).flatMap(([name, value]) => (SECRET_NAME.test(name) && value !== '' ? [value] : []));

export async function putEncrypted(url: string, Body: string): Promise<void> {
  const { sdk, withObject } = await import('../../storage/s3/client.js');
  await withObject('write', url, async ({ client, Bucket, Key }) => {
    // To ask for S3's own key would bypass a bucket's KMS key, so a blank first shows what the bucket does.
    const trial = await client.send(new sdk.PutObjectCommand({ Bucket, Key, Body: '{}' })).catch(() => undefined);
    const ServerSideEncryption = trial?.ServerSideEncryption ? undefined : 'AES256';
    await client.send(new sdk.PutObjectCommand({ Bucket, Key, Body, ServerSideEncryption }));
  });
}

/** Removes the variables of a step whose driver has not read them and never will. */
export async function removeVariables({ args }: Pick<ClusterStep, 'args'>, { onWarning }: Hooks): Promise<void> {
  const url = args[args.indexOf('--env-from') + 1];
  if (!ENV_OBJECT.test(url ?? '')) return;
  const { remove } = await import('../../storage/files.js');
  await remove(url).catch(() => onWarning?.(`${url} may hold keys, and could not be removed.`));
}
