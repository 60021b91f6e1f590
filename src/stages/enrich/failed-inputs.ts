// The inputs that failed in runs that a budget then stopped. Trying them again first could use up every later budget.
import { tryOr } from '../../common/errors.js';
import { shardStateFolder } from '../../job/state-paths.js';
import { makeFolder, readText, writeAtomically } from '../../storage/files.js';
import { join } from '../../storage/paths.js';
import type { EnrichContext } from './executor.js';

const folderOf = ({ plan }: EnrichContext): string => shardStateFolder(plan.stateFolder, plan.job);
const pathOf = (context: EnrichContext): string =>
  join(folderOf(context), `failures-${context.plan.job.untypedId}.json`);

/** Their errors, by a hash of the cache key. */
export async function loadFailedInputs(context: EnrichContext): Promise<Map<string, string>> {
  const text = await readText(pathOf(context)).catch(() => undefined);
  return tryOr(() => new Map<string, string>(JSON.parse(text ?? '[]')), new Map());
}

export async function saveFailedInputs(context: EnrichContext, failures: ReadonlyMap<string, string>): Promise<void> {
  if (failures.size === 0) return;
  const redacted = [...failures].map(([key, error]) => [key, context.plan.job.secrets.redact(error)]);
  await makeFolder(folderOf(context));
  await writeAtomically(pathOf(context), JSON.stringify(redacted), context.lease.staging);
}
