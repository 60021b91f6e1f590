// Embeds a query as the table's rows were, through the same engine and cache.

import { Field, Utf8 } from 'apache-arrow';
import { failure, usageError } from '../../common/errors.js';
import { ONLY_SHARD } from '../../common/option-types.js';
import type { Flags, Parsed } from '../../common/options.js';
import { shellWord } from '../../common/shell-word.js';
import { Engine } from '../../engine/engine.js';
import type { CommandContext } from '../../job/context.js';
import type { Job } from '../../job/job.js';
import { defineJob, withJob } from '../../job/resolve.js';
import type { queryOptions } from '../../options.js';
import { serverOf } from '../../plugins/embed/record-origin.js';
import { parseOrigin, type VectorOrigin } from '../../plugins/embed/vector-origin.js';
import { endpointOf } from '../../plugins/providers/endpoint.js';
import { chooseModel } from '../../plugins/providers/registry.js';
import { EMBEDDING_KEY } from '../../table/arrow/fields.js';
import { scalarNode } from '../../table/schema-nodes.js';
import { openOwnAnswers } from '../enrich/answer-tiers.js';
import { stopOnAbort } from '../enrich/with-executor.js';

type Options = Parsed<typeof queryOptions>;

const QUERY = 'query';
/** Someone is waiting. */
const RETRIES = 3;

export const isLocalModel = (model: string): boolean => model.startsWith('local:');

/** A table may be a stranger's, so what it names is called only if it is free and runs here. */
async function chooseQueryModel(origin: VectorOrigin | undefined, options: Options, column: string): Promise<string> {
  if (!origin && options.model) return options.model;
  if (!origin) throw usageError(`The column "${column}" does not record what made it.`, 'Name its model with --model.');
  const model = options.model ?? origin.model;
  if (isLocalModel(model)) return model;
  const needsServer = async (): Promise<boolean> =>
    !!origin.server &&
    model === origin.model &&
    !options.baseUrl &&
    serverOf((await endpointOf(chooseModel(model, 'embeddings'), options)).base) !== origin.server;
  const isElsewhere = await needsServer().catch(() => true);
  if (options.model && !isElsewhere) return model;
  throw usageError(
    `The vectors are from ${origin.model}${origin.server ? ` at ${origin.server}` : ''}, which is called only if you name it.`,
    `Add --model ${shellWord(origin.model)}${isElsewhere ? ` --base-url ${shellWord(origin.server as string)}` : ''}.`,
  );
}

/** A query is compared with documents as a query, and with anything else as one of the same type. */
function inputTypeFor(model: string, { inputType = 'document' }: Partial<VectorOrigin>): string | undefined {
  if (!isLocalModel(model) && !chooseModel(model, 'embeddings').api.inputTypes) return undefined;
  return inputType === 'document' ? 'query' : inputType;
}

function warnOfDifferences(origin: VectorOrigin, { plugin, hooks }: Job, options: Options): void {
  const { model, files } = parseOrigin(plugin.columnMetadata?.get(EMBEDDING_KEY)) as VectorOrigin;
  if (files && origin.files ? files !== origin.files : model !== origin.model) {
    const what = model === origin.model ? `other files of ${model} than this machine has` : origin.model;
    hooks.onWarning?.(`The vectors were made with ${what}, so the scores may mean nothing.`);
  }
  if (origin.extra && !options.extra)
    hooks.onWarning?.(`The vectors were made with --extra for ${origin.extra.join(', ')}, and the query is not.`);
}

async function embedText(job: Job, text: string): Promise<Float32Array> {
  const scratch = await job.scratch();
  const store = await openOwnAnswers({ job, stateFolder: scratch });
  const engine = new Engine(job.plugin, job.settings, { store, hasSucceeded: false, scratch });
  const stopListening = job.hooks.signal && stopOnAbort(engine.control, job.hooks.signal);
  try {
    const pending = await engine.submit({
      bucket: '',
      bucketId: '',
      start: 0,
      length: 1,
      row: () => ({ [QUERY]: text }),
    });
    engine.flush();
    if (!(await pending.done)) throw engine.control.signal.reason;
    const outcome = pending.take(0, (values) => values);
    if (outcome.kind === 'answered' && outcome.isTruncated)
      job.hooks.onWarning?.("The query was cut to the model's window.");
    if (outcome.kind === 'answered') return outcome.values[0] as Float32Array;
    throw failure(`The query could not be embedded: ${'error' in outcome && outcome.error}`, 'Check it and --model.');
  } finally {
    stopListening?.();
    await engine.close();
    await store.close();
  }
}

/** `given` has the options as the user gave them, and `column` is the name of the one whose `origin` it is. */
export async function embedQuery(
  query: string,
  { origin, column }: { origin?: VectorOrigin; column: string },
  { options, given }: { options: Options; given: Flags },
  context: CommandContext,
): Promise<{ vector: Float32Array; model: string }> {
  const model = await chooseQueryModel(origin, options, column);
  const flags = {
    ...Object.fromEntries(Object.keys(options).map((key) => [key, given[key]])),
    ...{ model, text: QUERY, retries: RETRIES, inputType: inputTypeFor(model, origin ?? {}) },
    dimensions: options.dimensions ?? origin?.dimensions,
  };
  const columns = { rowColumns: [QUERY], keptColumns: [QUERY], partitionColumns: [], isNumbered: true };
  const definition = await defineJob(
    { plugin: 'embed', flags, shard: ONLY_SHARD, ...columns },
    [{ node: scalarNode(QUERY, 'string'), arrowField: new Field(QUERY, new Utf8(), true) }],
    context.hooks,
  );
  const prefix = origin?.queryPrefix ?? '';
  return withJob(definition, context, async (job) => {
    if (origin) warnOfDifferences(origin, job, options);
    return { model, vector: await embedText(job, query.startsWith(prefix) ? query : prefix + query) };
  });
}
