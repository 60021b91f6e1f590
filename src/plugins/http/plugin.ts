import { Utf8 } from 'apache-arrow';
import { usageError } from '../../common/errors.js';
import { plural } from '../../common/format.js';
import { type Json, JsonNestingError, parseJson, parseRounded, toJson } from '../../common/json.js';
import { InputError } from '../../engine/call-errors.js';
import type { CallContext } from '../../engine/plugin.js';
import { describeResponse } from '../api/api-errors.js';
import { describeRequest } from '../api/send.js';
import type { BuiltInPlugin } from '../built-in-plugin.js';
import { jsonCoercer } from '../coerce.js';
import type { LoadContext, PlanContext, PluginPlan, PluginShape, TableInfo } from '../definition.js';
import { arrowTypeOf, type FieldSpec, type FieldType, parseField } from '../field-types.js';
import { templateOrFileReference, templateReference } from '../template.js';
import { HttpClient } from './client.js';
import { Credentials, checkVariables } from './credentials.js';
import { textOfBody } from './decode-body.js';
import { EVERY, type JsonPath, parsePath, valueAt } from './json-path.js';
import { describeUrl, type HttpOptions, type Input, parseTemplates, RequestTemplate } from './request-template.js';

/** The whole answer is what is cached, so that another field costs no request. A status stands for "no result". */
type Answer = string | { status: number };

const MAX_AGE_MS = 30 * 86_400_000;
const BATCH_SIZE = 100;

interface HttpField extends FieldSpec {
  steps: JsonPath;
}

function httpField(spec: string): HttpField {
  const field = parseField(spec);
  const steps = parsePath(field.path ?? field.name, `--field ${field.name}`);
  let type: FieldType = field.type;
  for (const _ of steps.filter((step) => step === EVERY)) {
    if (type.kind === 'json') break;
    if (type.kind !== 'list')
      throw usageError(`--field ${field.name}: each [*] in the path gives a list.`, 'Write the type as list<…>.');
    type = type.item;
  }
  return { ...field, steps };
}

/** An empty body, as with 204, has nothing in it rather than being wrong. */
const jsonOf = (text: string, parse = parseJson): Json | undefined => (text.trim() === '' ? undefined : parse(text));

/** Whether a value is the same for its field however the answer's numbers were read. */
const isUnrounded = (value: Json | undefined, { kind }: FieldType): boolean =>
  typeof value === 'number'
    ? kind === 'float64' && Number.isFinite(value)
    : typeof value !== 'object' || value === null;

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

export async function plan(
  options: HttpOptions,
  table: TableInfo,
  { everyRow, offline = false }: PlanContext,
): Promise<PluginPlan> {
  const { nullOn = [], item, cacheScope } = options;
  if (options.results && !item)
    throw usageError('--results is for batches, and there is no --item.', 'Add --item, or put the path in --field.');
  const fields = (options.field ?? []).map(httpField);
  const results = item === undefined ? undefined : parsePath(options.results ?? '$', '--results');
  const templates = await parseTemplates(options, table);
  // What has been sent stays sent when a token is renewed.
  const keysRotate = cacheScope !== undefined || !!everyRow;
  checkVariables(templates, offline, keysRotate);
  const template = new RequestTemplate(templates, options.method);
  const shape: PluginShape = {
    reads: template.columns.map((column) => column.name),
    adds:
      fields.length > 0
        ? fields.map(({ name, type }) => ({ name, type: arrowTypeOf(type) }))
        : [{ name: 'response', type: new Utf8() }],
    errorColumn: fields.length > 0 ? 'response_error' : undefined,
  };

  async function load({ onWarning }: LoadContext): Promise<BuiltInPlugin<Input, Answer>> {
    const credentials = new Credentials(templates);
    const { secrets, keys, numbered } = credentials;
    const request = await credentials.identity(template, cacheScope, keysRotate);
    const withKeys =
      everyRow && cacheScope === undefined ? await credentials.identity(template, undefined, false) : request;
    const identity = { request, results: results?.map(String) };
    // Only keys can rotate. Any other variable is part of the job, and so is there to reveal what it hid.
    const hidden = keysRotate ? keys : secrets;
    const client = new HttpClient({ origin: template.origin, secrets, nullOn });
    const neverFound = new Set(fields);
    let hasReadJson = false;
    let needsExact = false;

    async function call(inputs: Input[], context: CallContext): Promise<Answer[]> {
      const answer = await client.send(template.requestFor(inputs), inputs[0], context);
      if (nullOn.includes(answer.status)) {
        // It may be about one item only.
        if (inputs.length > 1) throw new InputError(`HTTP ${answer.status}.`);
        return [{ status: answer.status }];
      }
      const text = await textOfBody(answer);
      let json: Json | undefined;
      try {
        // Checked now, so that an error page with status 200 is not cached.
        json = results || fields.length > 0 ? jsonOf(text, results ? parseJson : parseRounded) : undefined;
      } catch (error) {
        if (error instanceof JsonNestingError) throw new InputError(`The answer cannot be read: ${error.message}.`);
        throw new InputError(`The answer is not JSON. ${describeResponse(answer, secrets)}`);
      }
      return (results ? resultsIn(json, results, inputs.length).map(toJson) : [text]).map((each) =>
        hidden.hide(each, request),
      );
    }

    const coercers = fields.map(jsonCoercer);
    function values(answer: Answer): unknown[] {
      if (typeof answer !== 'string') {
        if (!nullOn.includes(answer.status)) throw new Error(`HTTP ${answer.status}.`);
        return shape.adds.map(() => null);
      }
      const text = hidden.reveal(answer, request, numbered);
      if (fields.length === 0) return [text];
      const json = jsonOf(text, needsExact ? parseJson : parseRounded);
      hasReadJson ||= json !== undefined;
      const found = fields.map((field) => valueAt(json, field.steps));
      if (!needsExact && !fields.every(({ type }, index) => isUnrounded(found[index], type))) {
        needsExact = true;
        return values(answer);
      }
      for (const [index, field] of fields.entries()) if (found[index] !== undefined) neverFound.delete(field);
      return fields.map(({ name, type }, index) => {
        const value = found[index];
        // An error quotes the value that does not fit.
        const isSafe = type.kind === 'json' || (type.kind === 'string' && typeof value === 'string') || text === answer;
        if (isSafe || !keys.isIn(toJson(value))) return coercers[index](value);
        throw new Error(`${name}: the value holds one of the request's keys, and is not of the field's type.`);
      });
    }

    return {
      name: 'http',

      ...shape,
      identity,
      legacy: withKeys === request ? undefined : { identity: { ...identity, request: withKeys }, omitted: [] },
      details: secrets.redact(describeUrl(templates)),
      settings: { fields: options.field, nullOn, columns: shape.reads },
      secrets,
      label: secrets.redact(
        `http ${template.method} ${template.origin ? new URL(template.origin).host : 'URLs from a column'}${cacheScope ? ` (${cacheScope})` : ''}`,
      ),
      cache: { maxAgeMs: MAX_AGE_MS },
      batch: results ? { size: BATCH_SIZE } : { size: 1, maxSize: 1 },
      hostPerInput: template.origin === undefined,
      input: (row) => template.inputOf(row),
      call,
      values,
      preview: (inputs) => secrets.redact(describeRequest(template.requestFor(inputs))),
      async close() {
        for (const { name, path = name } of hasReadJson ? neverFound : [])
          onWarning?.(`No answer had anything at ${path}, so ${name} is null. Check the path.`);
        await client.close();
      },
    };
  }
  return { ...shape, load };
}

export const references = {
  url: templateReference,
  header: templateReference,
  body: templateOrFileReference('--body'),
  item: templateOrFileReference('--item'),
};
