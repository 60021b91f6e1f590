import { Utf8 } from 'apache-arrow';
import { usageError } from '../../common/errors.js';
import { type Json, parseJson, toJson } from '../../common/json.js';
import type { Parsed } from '../../common/options.js';
import type { JsonBody } from '../api/json-body.js';
import { keyWith } from '../attach/attachment.js';
import { Attachments, attachFromReference } from '../attach/attachments.js';
import type { BuiltInPlugin } from '../built-in-plugin.js';
import { columnsOfCells, fieldPathsOf } from '../cells.js';
import { jsonCoercer } from '../coerce.js';
import type { LoadContext, PlanContext, PluginPlan, PluginShape, Reference, TableInfo } from '../definition.js';
import { commandReference } from '../exec/reference.js';
import { columnForField } from '../field-types.js';
import { warnOfFields } from '../likely-slips.js';
import { batchApiOf, checkBatchOptions } from '../providers/batch/batch-api.js';
import { connect } from '../providers/connect.js';
import { endpointOf, pricesAt } from '../providers/endpoint.js';
import { mergeExtra, parseExtra } from '../providers/extra.js';
import { modelReference } from '../providers/model-reference.js';
import type { ModelRequests } from '../providers/model-requests.js';
import type { Messages } from '../providers/provider.js';
import { chooseModel, type ModelChoice } from '../providers/registry.js';
import { Secrets } from '../secrets/secrets.js';
import { templateOrFileReference } from '../template.js';
import { CHAT_MODEL } from '../text-model.js';
import type { promptOptions } from './options.js';
import { CUT_OFF_REMEDY, cutOffError, readReply } from './reply.js';
import { type AnswerSchema, type PromptField, schemaOfFields } from './schema.js';
import { type Input, PromptTemplate } from './template.js';
import { tokenCounterOf } from './token-counter.js';

type Options = Parsed<typeof promptOptions>;

/** Text with its secrets hidden. The first release stored pieces, with a number in the place of each variable. */
type Answer = string | Array<string | number>;

/** What those numbers stand for. */
function numberedVariables(values: readonly string[]): string[] {
  const forms = values.flatMap((value) => [value, JSON.stringify(value).slice(1, -1)]);
  return [...new Set(forms)].filter(Boolean).sort((a, b) => b.length - a.length);
}

async function readSchema({ field, schema }: Options): Promise<AnswerSchema | undefined> {
  if (field?.length && schema) throw usageError('--field and --schema both give the columns.', 'Give one of them.');
  if (schema) return (await import('./schema-file.js')).readSchemaFile(schema);
  return field?.length ? schemaOfFields(field) : undefined;
}

function checkAgainstProvider({ provider, api }: ModelChoice<'chat'>, options: Options, fields: PromptField[]): void {
  if (options.temperature !== undefined && api.lacksTemperature)
    throw usageError(`The API of ${provider.name} has no temperature.`, 'Leave out --temperature.');
  if (options.effort && !api.efforts.includes(options.effort))
    throw usageError(
      `--effort: ${provider.name} has no level "${options.effort}".`,
      `Give one of ${api.efforts.join(', ')}.`,
    );
  const most = api.maxOptionalFields ?? Number.POSITIVE_INFINITY;
  if (fields.filter((field) => field.isOptional).length > most)
    throw usageError(
      `${provider.name} takes at most ${most} fields that may be null.`,
      options.schema ? 'Make more of them required, and not nullable.' : 'Remove the ? from some.',
    );
  checkBatchOptions(options, provider, 'chat');
}

export async function plan(options: Options, table: TableInfo, { hooks }: PlanContext): Promise<PluginPlan> {
  const { temperature, effort, maxTokens, maxChars } = options;
  const choice = chooseModel(options.model, 'chat', options.baseUrl);
  const schema = await readSchema(options);
  const fields = schema?.fields ?? [];
  const extra = parseExtra(options.extra);
  checkAgainstProvider(choice, options, fields);
  const template = await PromptTemplate.read(options, table, hooks);
  if (options.field) warnOfFields(fields, hooks);
  const endpoint = await endpointOf(choice, options);
  const { api, provider, model } = choice;
  const attached = await Attachments.plan(options, table, api.media?.(model));
  const shape: PluginShape = {
    reads: [...columnsOfCells(template.columns), ...(attached?.reads ?? [])],
    adds: schema ? fields.map(columnForField) : [{ name: 'answer', type: new Utf8() }],
    errorColumn: schema && 'answer_error',
  };
  const bodyFor = (messages: Messages): JsonBody => ({
    json: mergeExtra(
      api.body({ ...endpoint, ...messages, schema: schema?.sent, temperature, effort, maxTokens }),
      extra,
    ),
    files: messages.attachments,
  });

  async function load(context: LoadContext): Promise<BuiltInPlugin<Input, Answer>> {
    const templateId = await template.identity();
    const client = await connect(endpoint, { ...context, secrets: template.secrets });
    const prices = pricesAt(endpoint, context.price, extra);
    // Not the key, which the model never sees and which may be another when the answer is read.
    const variables = new Secrets(template.secrets);
    const numbered = numberedVariables(template.secrets);

    const requests: ModelRequests<Input, Answer> = {
      bodyFor: ([input]) => bodyFor(template.messages(input)),
      // Answers are judged here rather than in `values`, so that a bad one is not cached and the next run asks again.
      read({ json }, _, reportUsage) {
        const reply = api.parseResponse(json);
        if (reply.usage) reportUsage(reply.usage);
        const answer = readReply(reply, { schema, maxTokens, quote: (words) => client.quote(words) });
        return [answer instanceof Error ? answer : variables.hide(answer, templateId)];
      },
    };

    const coercers = fields.map(jsonCoercer);
    function values(answer: Answer): unknown[] {
      const text =
        typeof answer === 'string'
          ? variables.reveal(answer, templateId)
          : answer.map((piece) => (typeof piece === 'number' ? numbered[piece] : piece)).join('');
      if (!schema) return [text];
      const object = parseJson(text) as Record<string, Json>;
      return fields.map(({ name }, index) => coercers[index](object[name]));
    }

    const settings = Object.entries({ temperature, effort, extra: extra && Object.keys(extra).join(', ') });
    return {
      name: 'prompt',
      ...shape,
      // Without --max-tokens: only whole answers are kept, and a higher cap would not have changed them.
      // The names of these fields are hashed too.
      identity: {
        ...{ provider: provider.name, url: endpoint.address, model, wording: templateId, fields, temperature, effort },
        ...{ schema: options.schema && JSON.stringify(schema?.sent), extra: extra && toJson(extra) },
      },
      settings: { maxChars, paths: fieldPathsOf(template.columns), attach: attached?.settings },
      readsFiles: attached?.readsFiles,
      textModel: CHAT_MODEL,
      label: `prompt ${endpoint.label(fields.map((field) => field.name).join(', '))}`,
      details: client.secrets.redact(
        [
          template.describe(),
          ...settings.filter(([, value]) => value !== undefined).map((each) => each.join(' ')),
        ].join(' | '),
      ),
      service: [endpoint.url.href, model],
      countsNulls: fields.some((field) => field.isOptional),
      secrets: client.secrets,
      batch: { size: 1, maxSize: 1 },
      batchApi: batchApiOf({ kind: 'chat', endpoint, client, requests }, options, {
        price: prices?.batch,
        requestSettings: { maxTokens },
      }),
      meter: {
        ...tokenCounterOf(template, attached, { schema: schema?.sent, extra, maxTokens }),
        price: prices?.direct,
        reservedOutput: api.reservesMaxTokens && maxTokens,
      },
      cutOff: { error: cutOffError(maxTokens), remedy: CUT_OFF_REMEDY },
      input: attached
        ? async (row) => template.inputOf(row, maxChars, await attached.of(row, context.signal))
        : (row) => template.inputOf(row, maxChars),
      cacheKey: ({ texts, attachments }) => keyWith(texts, attachments),
      withFeedback: (input, feedback) => ({ ...input, feedback }),
      call: async (inputs, context) =>
        requests.read(await client.post(requests.bodyFor(inputs), context), 1, (usage) => context.reportUsage(usage)),
      values,
      preview: ([input]) => client.preview(bodyFor(template.messages(input, '***'))),
      close: () => client.close(),
    };
  }
  return { ...shape, load };
}

const fileReference: Reference = {
  collect: (path, collector) => collector.addFile(path),
};

export const references = {
  model: modelReference('chat'),
  keyCommand: commandReference,
  prompt: templateOrFileReference('--prompt'),
  system: templateOrFileReference('--system'),
  schema: fileReference,
  attachFrom: attachFromReference,
};
