import type { StepConfig } from '@aws-sdk/client-emr';
import type { Hooks } from '../../common/hooks.js';
import { AmbiguousResultError } from './errors.js';
import { removeVariables } from './secrets.js';
import type { Staging } from './staging.js';

/** Uploads a request's files and sends it. If there is sure to be no step, its keys are not left behind. */
export async function uploadAndSend<T>(
  staging: Staging,
  step: StepConfig | undefined,
  hooks: Hooks,
  send: () => Promise<T>,
): Promise<T> {
  try {
    await staging.upload();
    return await send();
  } catch (error) {
    if (staging.hasJson && !(error instanceof AmbiguousResultError))
      await removeVariables({ args: step?.HadoopJarStep?.Args ?? [] }, hooks);
    throw error;
  }
}
