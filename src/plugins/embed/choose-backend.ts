import { usageError } from '../../common/errors.js';
import { flagOf, type Parsed } from '../../common/options.js';
import type { MediaRules } from '../attach/attachment.js';
import { checkBatchOptions } from '../providers/batch/batch-api.js';
import { endpointOf } from '../providers/endpoint.js';
import { parseExtra } from '../providers/extra.js';
import type { InputType } from '../providers/options.js';
import { chooseModel, type ModelChoice } from '../providers/registry.js';
import type { Backend, BackendContext, EmbedInput } from './backend.js';
import type { embedOptions } from './options.js';

type Options = Parsed<typeof embedOptions>;
type Loader = (context: BackendContext) => Promise<Backend<EmbedInput>>;

function inputTypeFor({ provider, api }: ModelChoice<'embeddings'>, given: InputType | undefined): string | undefined {
  const found = api.inputTypes?.[given ?? 'document'];
  if (found || !given) return found;
  if (!api.inputTypes) throw usageError(`--input-type has no use with ${provider.name}.`, 'Leave it out.');
  const remedy = `Give one of ${Object.keys(api.inputTypes).join(', ')}.`;
  throw usageError(`--input-type: ${provider.name} has no type "${given}".`, remedy);
}

function localLoader(model: string, options: Options): Loader {
  const unused = (['keyEnv', 'keyCommand', 'extra'] as const).find((key) => options[key] !== undefined);
  if (unused) throw usageError(`${flagOf(unused)} has no use with the local model ${model}.`, 'Leave it out.');
  checkBatchOptions(options, undefined, 'embeddings');
  const { baseUrl, dimensions, inputType } = options;
  return async (context) => {
    const { localBackend } = await import('./local/backend.js');
    // It has no rules for media, so it is given only texts.
    return (await localBackend({ ...context, model, baseUrl, dimensions, inputType })) as Backend<EmbedInput>;
  };
}

/** Checks the options that concern the model. Its code is loaded only when it is needed. */
export async function chooseBackend(options: Options): Promise<{ load: Loader; media?: MediaRules }> {
  const local = /^local:(.+)$/s.exec(options.model)?.[1];
  if (local) return { load: localLoader(local, options) };
  const choice = chooseModel(options.model, 'embeddings', options.baseUrl);
  checkBatchOptions(options, choice.provider, 'embeddings');
  const job = {
    options,
    extra: parseExtra(options.extra),
    api: choice.api,
    inputType: inputTypeFor(choice, options.inputType),
    endpoint: await endpointOf(choice, options),
  };
  return {
    load: async (context) => (await import('./remote.js')).remoteBackend(job, context),
    media: choice.api.media?.(choice.model),
  };
}
