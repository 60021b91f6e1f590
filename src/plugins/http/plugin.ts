import { Utf8 } from 'apache-arrow';
import { usageError } from '../../common/errors.js';
import { plural } from '../../common/format.js';
import { type Json, JsonNestingError, parseJson, parseRounded, toJson } from '../../common/json.js';
import { shellWord } from '../../common/shell-word.js';
import { InputError } from '../../engine/call-errors.js';
import type { CallContext } from '../../engine/plugin.js';
import { describeAnswer, quoteServer } from '../api/api-errors.js';
import { describeRequest } from '../api/send.js';
import type { Answer as HttpAnswer } from '../api/verdict.js';
import type { BuiltInPlugin } from '../built-in-plugin.js';
import { columnsOfCells, fieldPathsOf } from '../cells.js';
import type { LoadContext, PlanContext, PluginPlan, PluginShape, TableInfo } from '../definition.js';
import { commandReference } from '../exec/reference.js';
import { columnForField } from '../field-types.js';
import { warnOfFields, warnOfSingleBraces } from '../likely-slips.js';
import { KeyCommand } from '../secrets/key-command.js';
import { templateOrFileReference, templateReference } from '../template.js';
import { AnswerRules } from './answer-rules.js';
import { HttpClient } from './client.js';
import { Credentials, checkVariables } from './credentials.js';
import { FieldReader, type HttpField, jsonOf, parseHttpField } from './fields.js';
import { type JsonPath, parsePath, valueAt } from './json-path.js';
import { NullWatch } from './null-watch.js';
import { priorSettingsOf } from './prior-settings.js';
import {
  describeUrl,
  type HttpOptions,
  type Input,
  parseTemplates,
  RequestTemplate,
  type Templates,
  withKey,
} from './request-template.js';

/** The whole answer is what is cached, so that another field costs no request. A status stands for "no result". */
type Answer = string | { status: number };

const MAX_AGE_MS = 30 * 86_400_000;
const BATCH_SIZE = 100;

/** The flags, checked. */
interface HttpJob {
  options: HttpOptions;
  shape: PluginShape;
  fields: HttpField[];
  results?: JsonPath;
  templates: Templates;
  template: RequestTemplate;
  rules: AnswerRules;
  everyRow: boolean;
}

function resultsIn(json: Json | undefined, path: JsonPath, count: number): Json[] {
  const results = valueAt(json, path);
  if (!Array.isArray(results))
    throw new InputError(
      `The answer has no list ${path.length > 0 ? 'at --results' : 'of results; say where it is with --results'}.`,
    );
  if (results.length !== count)
    throw new InputError(`The answer has ${plural(results.length, 'result')} for ${plural(count, 'item')}.`);
  return results;
}

const watchNulls = ({ fields, options }: HttpJob, { onWarning }: LoadContext): NullWatch[] =>
  (options.expect ? [] : fields).map(
    ({ name }) =>
      new NullWatch((answers) =>
        onWarning?.(
          `${name} had values, and is now null in ${answers} answers in a row. If the service is refusing inside a 200, say what a good answer has with --expect, which also asks again for the stored ones that lack it.`,
        ),
      ),
  );

async function load(job: HttpJob, context: LoadContext): Promise<BuiltInPlugin<Input, Answer>> {
  const { options, shape, fields, results, templates, template, rules } = job;
  const { nullOn = [], failOn = [], cacheScope, keyCommand } = options;
  const credentials = new Credentials(templates);
  const { secrets, keys, numbered } = credentials;
  const account = await credentials.identify(template, { cacheScope, keyCommand, everyRow: job.everyRow });
  const { request } = account;
  const identityOf = (hash: string): object => ({ request: hash, results: results?.map(String) });
  // Only keys can rotate. Any other variable is part of the job, and so is there to reveal what it hid.
  const hidden = account.keysRotate ? keys : secrets;
  const client = new HttpClient({
    ...{ origin: template.origin, secrets, rules: rules.rules },
    ...{ finalStatuses: [...nullOn, ...failOn], hasKeyCommand: !!keyCommand },
  });
  const reader = new FieldReader(fields, keys);
  const watches = watchNulls(job, context);

  const templatesByKey = new Map<string, RequestTemplate>();
  function useKey(key: string): void {
    const keyed = withKey(templates, key);
    credentials.add(keyed);
    templatesByKey.set(key, new RequestTemplate(keyed, options.method));
  }
  const sends = !context.dryRun && !context.offline;
  const command = keyCommand && sends ? await KeyCommand.start(keyCommand, useKey, context.signal) : undefined;

  function send(inputs: Input[], context: CallContext): Promise<HttpAnswer> {
    if (!command) return client.send(template.requestFor(inputs), inputs[0], context);
    return command.use(context, (key) =>
      client.send((templatesByKey.get(key) as RequestTemplate).requestFor(inputs), inputs[0], context),
    );
  }

  /** Checked now, so that an error page with status 200 is not cached. */
  function parse(answer: HttpAnswer): Json | undefined {
    try {
      return results || fields.length > 0 ? jsonOf(answer.text, results ? parseJson : parseRounded) : undefined;
    } catch (error) {
      if (error instanceof JsonNestingError) throw new InputError(`The answer cannot be read: ${error.message}.`);
      throw new InputError(`The answer is not JSON. ${describeAnswer(answer, secrets)}`, { isRetryable: true });
    }
  }

  function accept(text: string, json: Json | undefined, whole?: Json): Answer | Error {
    const fault = rules.findFault(text, whole);
    if (fault) return new InputError(quoteServer(fault, secrets).slice(2), { isRetryable: true });
    for (let index = 0; index < watches.length; index++)
      watches[index].add((valueAt(json, fields[index].steps) ?? null) === null);
    return hidden.hide(text, request);
  }

  function read(answer: HttpAnswer, count: number): Array<Answer | Error> {
    if (nullOn.includes(answer.status)) {
      // It may be about one item only.
      if (count > 1) throw new InputError(`HTTP ${answer.status}.`);
      return [{ status: answer.status }];
    }
    const json = parse(answer);
    if (!results) return [accept(answer.text, json)];
    return resultsIn(json, results, count).map((result) => accept(toJson(result), result, json));
  }

  function values(answer: Answer): unknown[] {
    if (typeof answer !== 'string') {
      if (!nullOn.includes(answer.status)) throw new Error(`HTTP ${answer.status}.`);
      return shape.adds.map(() => null);
    }
    const text = hidden.reveal(answer, request, numbered);
    // It may have been stored before the rules were given.
    const fault = rules.findFault(text);
    if (fault) throw new Error(quoteServer(fault, secrets).slice(2));
    return fields.length === 0 ? [text] : reader.read(text, text !== answer);
  }

  const host = template.origin ? new URL(template.origin).host : 'URLs from a column';
  const settings = {
    fields: options.field,
    nullOn,
    columns: shape.reads,
    paths: fieldPathsOf(template.columns),
    expect: options.expect,
    throttledIf: options.throttledIf,
  };
  return {
    name: 'http',
    ...shape,
    identity: identityOf(request),
    legacy: account.legacy === request ? undefined : { identity: identityOf(account.legacy), omitted: [] },
    account: account.resume,
    service: template.origin && [template.origin, describeUrl(templates).split('?')[0]],
    details: secrets.redact(describeUrl(templates)),
    settings,
    priorSettings: priorSettingsOf(settings, fields),
    secrets,
    label: secrets.redact(`http ${template.method} ${host}${cacheScope ? ` (${cacheScope})` : ''}`),
    cache: { maxAgeMs: MAX_AGE_MS },
    batch: results ? { size: BATCH_SIZE } : { size: 1, maxSize: 1 },
    hostPerInput: template.origin === undefined,
    countsNulls: fields.length > 0,
    input: (row) => template.inputOf(row),
    call: (inputs, context) => send(inputs, context).then((answer) => read(answer, inputs.length)),
    values,
    preview: (inputs) => secrets.redact(describeRequest(template.requestFor(inputs))),
    async close() {
      for (const { name, path = name } of reader.neverFound)
        context.onWarning?.(`No answer had anything at ${path}, so ${name} is null. Check the path.`);
      if (reader.hasMetEmptyAnswer && reader.neverFound.length === 0 && !options.expect)
        context.onNote?.(
          `Some answers had none of the fields. If those are errors, --expect ${shellWord(fields[0].path ?? fields[0].name)} fails their rows.`,
        );
      await client.close();
    },
  };
}

export async function plan(
  options: HttpOptions,
  table: TableInfo,
  { everyRow = false, offline = false, hooks }: PlanContext,
): Promise<PluginPlan> {
  const { item, cacheScope } = options;
  if (options.results && !item)
    throw usageError('--results is for batches, and there is no --item.', 'Add --item, or put the path in --field.');
  const fields = (options.field ?? []).map(parseHttpField);
  const results = item === undefined ? undefined : parsePath(options.results ?? '$', '--results');
  const templates = await parseTemplates(options, table);
  warnOfFields(fields, hooks);
  warnOfSingleBraces([templates.url, templates.body ?? [], templates.item ?? []], table, hooks);
  checkVariables(templates, offline, cacheScope !== undefined || everyRow);
  const template = new RequestTemplate(withKey(templates, '***'), options.method);
  const rules = new AnswerRules(options, results, template.origin !== undefined);
  const shape: PluginShape = {
    reads: columnsOfCells(template.columns),
    adds: fields.length > 0 ? fields.map(columnForField) : [{ name: 'response', type: new Utf8() }],
    errorColumn: fields.length > 0 ? 'response_error' : undefined,
  };
  const job = { options, shape, fields, results, templates, template, rules, everyRow };
  return { ...shape, load: (context) => load(job, context) };
}

export const references = {
  url: templateReference,
  header: templateReference,
  user: templateReference,
  body: templateOrFileReference('--body'),
  data: templateOrFileReference('--data'),
  item: templateOrFileReference('--item'),
  keyCommand: commandReference,
};
