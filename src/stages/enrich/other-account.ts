// Answers are stored under the credentials that asked for them, so a token that is renewed makes another job.

import { cacheNamespace } from '../../cache/keys.js';
import { tryOr } from '../../common/errors.js';
import type { EnrichPlan } from '../../job/plan.js';
import { answersBeside } from '../../job/state-paths.js';
import { putFile, readText } from '../../storage/files.js';
import { join } from '../../storage/paths.js';
import { hasStoredAnswers } from './answer-tiers.js';

/** Warns if a stopped run differs from this one only in its credentials, and records those of this one. */
export async function checkAccount({ job, stateFolder }: EnrichPlan, hasAnswers: boolean): Promise<void> {
  const { account } = job.plugin;
  if (!account) return;
  const path = join(answersBeside(stateFolder), `account-${account.keyless}.json`);
  const text = await readText(path);
  const earlier: { scope?: string; namespace?: string } = tryOr(() => JSON.parse(text ?? ''), {});
  if (earlier.scope === account.scope) return;
  if (!hasAnswers && earlier.namespace && (await hasStoredAnswers(job, stateFolder, earlier.namespace)))
    job.hooks.onWarning?.(
      `A stopped run of this job had other credentials, so its answers are not used, and this run starts from the first row. If the account is the same, stop it and add --cache-scope ${earlier.scope}. For a token that expires, see --key-command.`,
    );
  await putFile(path, JSON.stringify({ scope: account.scope, namespace: cacheNamespace(job.plugin) }));
}
