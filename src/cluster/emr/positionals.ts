// What the commands take besides flags.
import { usageError } from '../../common/errors.js';

export interface Positionals {
  cluster?: unknown;
  step?: unknown;
  job?: unknown;
}

function idOf(given: unknown, what: string, prefix: string, source: string): string {
  if (typeof given === 'string' && new RegExp(`^${prefix}-[A-Z0-9]+$`).test(given)) return given;
  throw usageError(
    given === undefined ? `The ${what} is missing.` : `"${given}" is not the id of a ${what}.`,
    `Give the id that \`cluster ${source}\` printed, which starts with ${prefix}-.`,
  );
}

export const clusterIdOf = (given?: Positionals): string => idOf(given?.cluster, 'cluster', 'j', 'create');

export const stepIdOf = (given?: Positionals): string | undefined =>
  given?.step === undefined ? undefined : idOf(given.step, 'step', 's', 'submit');

export const JOB_EXAMPLE = 'run embed s3://bucket/in.parquet --text name -o s3://bucket/out.parquet';

/** The job's words; none if there is no job. */
export function jobOf(given?: Positionals): string[] {
  const words = given?.job ?? [];
  if (!Array.isArray(words) || !words.every((word) => typeof word === 'string'))
    throw usageError('The job is not a list of words.', "Give an array, such as ['pipeline', 'job.yaml'].");
  return words[0] === 'bucketline' ? words.slice(1) : words;
}
