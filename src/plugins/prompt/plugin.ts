import { Utf8 } from 'apache-arrow';
import { usageError } from '../../common/errors.js';
import { plural } from '../../common/format.js';
import { type Json, parseJson, toJson } from '../../common/json.js';
import type { Parsed } from '../../common/options.js';
import { InputError } from '../../engine/call-errors.js';
import type { CallContext } from '../../engine/plugin.js';
import type { BuiltInPlugin } from '../built-in-plugin.js';
import { jsonCoercer } from '../coerce.js';
import type { LoadContext, PluginPlan, PluginShape, TableInfo } from '../definition.js';
import { commandReference } from '../exec/reference.js';
import { arrowTypeOf } from '../field-types.js';
import { connect } from '../providers/connect.js';
import { endpointOf } from '../providers/endpoint.js';
import { modelReference } from '../providers/model-reference.js';
import type { Messages, Reply } from '../providers/provider.js';
import { chooseModel, type ModelChoice } from '../providers/registry.js';
import { Secrets } from '../secrets/secrets.js';
import { templateOrFileReference } from '../template.js';
import type { promptOptions } from './options.js';
import { type PromptField, parseFields, schemaOf } from './schema.js';
import { type Input, PromptTemplate } from './template.js';
import { tokenCounterOf } from './token-counter.js';
import { validate } from './validate.js';

type Options = Parsed<typeof promptOptions>;

/** Text with its secrets hidden. The first release stored pieces, with a number in the place of each variable. */
type Answer = string | Array<string | number>;

/** What those numbers stand for. */
function numberedVariables(values: readonly string[]): string[] {
  const forms = values.flatMap((value) => [value, JSON.stringify(value).slice(1, -1)]);
  return [...new Set(forms)].filter(Boolean).sort((a, b) => b.length - a.length);
}

function checkAgainstProvider({ provider, api }: ModelChoice<'chat'>, options: Options, fields: PromptField[]): void {
  if (options.temperature !== undefined && api.lacksTemperature)
    throw usageError(`The API of ${provider.name} has no temperature.`, 'Leave out --temperature.');
  const most = api.maxOptionalFields ?? Number.POSITIVE_INFINITY;
  if (fields.filter((field) => field.isOptional).length > most)
    throw usageError(`${provider.name} takes at most ${most} fields that may be null.`, 'Remove the ? from some.');
}

/** Why a reply is no answer, if it is none. */
function replyError(reply: Reply, maxTokens: number, quote: (words: string) => string): string | undefined {
  const { finishReason, reason = '', text } = reply;
  switch (finishReason) {
    case 'refused':
      return `The model refused${quote(reason)}`;
    case 'out-of-tokens':
      return `The answer was cut off at ${plural(maxTokens, 'token')}${text ? '' : ', before any text'}. Raise --max-tokens.`;
    case 'out-of-context':
      return "The answer was cut off by the model's context window. Clip the text with --max-chars.";
    case 'aborted':
      return `The model gave no whole answer${quote(reason)}`;
    default:
      return text.trim() === '' ? 'The answer is empty.' : undefined;
  }
}

export async function plan(options: Options, table: TableInfo): Promise<PluginPlan> {
  const { temperature, maxTokens, maxChars } = options;
  const choice = chooseModel(options.model, 'chat');
  const fields = parseFields(options.field ?? []);
  checkAgainstProvider(choice, options, fields);
  const template = await PromptTemplate.read(options, table);
  const endpoint = endpointOf(choice, options);
  const { api, provider, model } = choice;
  const schema = fields.length > 0 ? schemaOf(fields) : undefined;
  const shape: PluginShape = {
    reads: template.columns.map((column) => column.name),
    adds: schema
      ? fields.map(({ name, type }) => ({ name, type: arrowTypeOf(type) }))
      : [{ name: 'answer', type: new Utf8() }],
    errorColumn: schema && 'answer_error',
  };
  const bodyFor = (messages: Messages): object =>
    api.body({ ...endpoint, ...messages, schema, temperature, maxTokens });

  async function load(context: LoadContext): Promise<BuiltInPlugin<Input, Answer>> {
    const templateId = await template.identity();
    const client = await connect(endpoint, { ...context, secrets: template.secrets });
    // Not the key, which the model never sees and which may be another when the answer is read.
    const variables = new Secrets(template.secrets);
    const numbered = numberedVariables(template.secrets);

    // Answers are judged here rather than in `values`, so that a bad one is not cached and the next run asks again.
    async function call([input]: Input[], context: CallContext): Promise<Array<Answer | Error>> {
      const reply = api.parseResponse(await client.post(bodyFor(template.messages(input)), context));
      if (reply.usage) context.reportUsage(reply.usage);
      const fault = replyError(reply, maxTokens, (words) => client.quote(words));
      if (fault) return [new InputError(fault, { isRetryable: ['aborted', 'complete'].includes(reply.finishReason) })];
      try {
        return [variables.hide(schema ? toJson(validate(fields, reply.text)) : reply.text.toWellFormed(), templateId)];
      } catch (error) {
        // Thrown, it would count as a request that was rejected, and so as free.
        return [error instanceof InputError ? new InputError(error.message, { isRetryable: true }) : (error as Error)];
      }
    }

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

    return {
      name: 'prompt',
      ...shape,
      // Without --max-tokens: only whole answers are kept, and a higher cap would not have changed them.
      // The names of these fields are hashed too.
      identity: { provider: provider.name, url: endpoint.url.href, model, wording: templateId, fields, temperature },
      settings: { maxChars },
      label: `prompt ${endpoint.label(fields.map((field) => field.name).join(', '))}`,
      details: client.secrets.redact(
        template.describe() + (temperature === undefined ? '' : ` | temperature ${temperature}`),
      ),
      service: [endpoint.url.href, model],
      countsNulls: fields.some((field) => field.isOptional),
      secrets: client.secrets,
      batch: { size: 1, maxSize: 1 },
      meter: tokenCounterOf(template, { schema, maxTokens, price: endpoint.price }),
      input: (row) => template.inputOf(row, maxChars),
      call,
      values,
      preview: ([input]) => client.preview(bodyFor(template.messages(input, '***'))),
      close: () => client.close(),
    };
  }
  return { ...shape, load };
}

export const references = {
  model: modelReference('chat'),
  keyCommand: commandReference,
  prompt: templateOrFileReference('--prompt'),
  system: templateOrFileReference('--system'),
};
