import { usageError } from '../../common/errors.js';
import type { Parsed } from '../../common/options.js';
import type { Row } from '../../engine/plugin.js';
import type { HttpRequest } from '../../net/transport.js';
import { type Cell, cellText, cellValue, isBlank } from '../cells.js';
import type { TableInfo } from '../definition.js';
import { isCredential } from '../secrets/credentials.js';
import { columnsIn, describeTemplate, inlineOrFile, parseTemplate, type Template, variablesIn } from '../template.js';
import { bodyTemplate, jsonTemplate } from './body-template.js';
import type { httpOptions } from './options.js';
import { type CompiledTemplate, fill, type Slot, slotsOf } from './slots.js';
import { urlTemplate } from './url-template.js';

export type HttpOptions = Parsed<typeof httpOptions>;

/** A row's escaped values, one for each slot. It holds no variable, so no secret is part of a cache key. */
export type Input = string[];

const TOKEN = /^[\w!#$%&'*+.^`|~-]+$/;
const SENDABLE = /^([!-~]([\t -~]*[!-~])?)?$/;
/** The client sets these itself. */
const OWN_HEADERS = ['content-length', 'transfer-encoding', 'connection', 'keep-alive', 'upgrade', 'expect'];
const DEFAULT_HEADERS = { 'user-agent': 'bucketline', 'accept-encoding': 'gzip, br' };

export interface Templates {
  url: Template;
  /** `isBasic` marks `name:password`, which is sent in Base64. */
  headers: Array<{ name: string; value: Template; isBasic?: true }>;
  body?: Template;
  item?: Template;
}

/** The variable that stands for what `--key-command` prints. It has no value until `withKey` gives it one. */
const KEY = 'auth.key';

type Parse = (text: string, flag: string, reserved?: string[]) => Template;

function parseHeader(line: string, parse: Parse): Templates['headers'][number] {
  const [, name = '', value] = /^([^:]*):(.*)$/s.exec(line) ?? [];
  // The line is not repeated, since it may hold a key.
  if (!TOKEN.test(name.trim()))
    throw usageError('-H is not of the form "Name: value".', 'Write the name, with no placeholder, then a colon.');
  const lower = name.trim().toLowerCase();
  if (OWN_HEADERS.includes(lower)) throw usageError(`-H: ${lower} is set by bucketline.`, 'Leave it out.');
  return { name: lower, value: parse(value.trim(), `-H ${name}`) };
}

function parseUser(user: string, headers: Templates['headers'], parse: Parse): Templates['headers'][number] {
  const value = parse(user, '--user');
  if (headers.some(({ name }) => name === 'authorization'))
    throw usageError('--user and -H Authorization contradict each other.', 'Give one of them.');
  if (columnsIn(value).length > 0) throw usageError('--user: a column may not choose the login.', 'Use {{env.NAME}}.');
  if (!loginOf(value).includes(':') && !variablesIn(value).some(({ unset }) => unset))
    throw usageError(
      '--user has no password.',
      "Write it as --user 'name:{{env.PASSWORD}}', or end it with a colon for none.",
    );
  return { name: 'authorization', value, isBasic: true };
}

async function readBody({ body, data, item }: HttpOptions): Promise<[text: string | undefined, flag: string]> {
  if (data && body !== undefined) throw usageError('--body and -d both give the body.', 'Give one of them.');
  if (data) return [(await Promise.all(data.map((each) => inlineOrFile(each, '-d')))).join('&'), '-d'];
  return [body === undefined ? item && '{{items}}' : await inlineOrFile(body, '--body'), '--body'];
}

export async function parseTemplates(options: HttpOptions, table: TableInfo): Promise<Templates> {
  const { url, header = [], item, user, keyCommand } = options;
  const isColumn = (name: string): boolean => table.columns.some((column) => column.name === name);
  const parse: Parse = (text, flag, reserved = []) =>
    parseTemplate(text, flag, table, keyCommand || !isColumn(KEY) ? [...reserved, KEY] : reserved).map((part) =>
      typeof part === 'object' && 'reserved' in part && part.reserved === KEY ? { variable: KEY, value: '' } : part,
    );
  const [body, bodyFlag] = await readBody(options);
  if (item === undefined && body?.includes('{{items}}') && !isColumn('items'))
    throw usageError(
      `${bodyFlag} has {{items}}, but there is no --item.`,
      `Give the JSON for one row, as in --item '{"q":"{{name}}"}'.`,
    );
  const headers = header.map((line) => parseHeader(line, parse));
  const templates = {
    url: parse(url.trim(), '--url'),
    headers: user === undefined ? headers : [...headers, parseUser(user, headers, parse)],
    body: body === undefined ? undefined : parse(body, bodyFlag, item === undefined ? [] : ['items']),
    item: item === undefined ? undefined : parse(await inlineOrFile(item, '--item'), '--item'),
  };
  const usesKey = variablesIn(...allOf(templates)).some(({ variable }) => variable === KEY);
  if (usesKey && !keyCommand)
    throw usageError('{{auth.key}} needs --key-command.', 'Give the command that prints the token.');
  // Such a part of a path is made once for each row, and so could not take a new key.
  const isBesideColumn = (part: string): boolean => part.includes(KEY) && /\{\{(?!\s*(auth|env)\.)/.test(part);
  if (usesKey && url.split('?')[0].split('/').some(isBesideColumn))
    throw usageError('--url: {{auth.key}} shares a part of the path with a column.', 'Put a slash between them.');
  if (keyCommand && !usesKey)
    throw usageError(
      'The request has no place for what --key-command prints.',
      "Add one, as in -H 'Authorization: Bearer {{auth.key}}'.",
    );
  return templates;
}

export function withKey({ url, headers, body, item }: Templates, key: string): Templates {
  const fill = (template: Template): Template =>
    template.map((part) =>
      typeof part === 'object' && 'variable' in part && part.variable === KEY ? { ...part, value: key } : part,
    );
  return {
    url: fill(url),
    headers: headers.map((each) => ({ ...each, value: fill(each.value) })),
    body: body && fill(body),
    item: item && fill(item),
  };
}

const loginOf = (template: Template): string =>
  template.map((part) => (typeof part === 'string' ? part : 'value' in part ? part.value : '')).join('');

export const encodeLogin = (template: Template): string => Buffer.from(loginOf(template)).toString('base64');

export const allOf = ({ url, headers, body = [], item = [] }: Templates): Template[] => [
  url,
  ...headers.map(({ value }) => value),
  body,
  item,
];

function headerTemplate({ name, value, isBasic }: Templates['headers'][number]): CompiledTemplate {
  if (isBasic) return [`Basic ${encodeLogin(value)}`];
  const fixed = value.map((part) => (typeof part === 'string' ? part : 'value' in part ? part.value || 'x' : 'x'));
  if (!SENDABLE.test(fixed.join('')))
    throw usageError(`-H ${name}: the value has a line break, or a character that is not ASCII.`, 'Remove it.');
  if (columnsIn(value).length === 0) return fixed;
  if (name === 'host' || name === 'content-type')
    throw usageError(`-H: a column may not choose ${name}.`, 'Give it as fixed text.');
  return value.map((part, index): CompiledTemplate[number] => {
    if (typeof part === 'string' || !('column' in part)) return fixed[index];
    return (row) => {
      const text = cellText(row, part.column);
      if (!SENDABLE.test(text))
        throw new Error(
          `${part.column.name} cannot be sent in a header, which takes only ASCII on one line with no space at its ends.`,
        );
      return cellValue(row, part.column) === null ? null : text;
    };
  });
}

function checkBatchTemplate({ url, headers, body = [], item }: Templates): void {
  if (!item) return;
  const stray = columnsIn(url, body, ...headers.map(({ value }) => value))[0];
  if (stray)
    throw usageError(`A batch has many rows, so {{${stray.name}}} can stand only in --item.`, 'Move it there.');
  if (body.filter((part) => typeof part === 'object' && 'reserved' in part).length !== 1)
    throw usageError('With --item, --body needs {{items}} once.', `Write it as in --body '{"items":{{items}}}'.`);
}

function checkNoCredentials(templates: Templates): void {
  const name =
    variablesIn(...allOf(templates))[0]?.variable ??
    templates.headers.find((header) => isCredential(header.name))?.name;
  if (name)
    throw usageError(
      `The rows choose the host, so any of them could be sent ${name}.`,
      'Leave it out, or write the host in --url.',
    );
}

/** Makes requests from rows. A value is escaped for the place where it stands, so it cannot change a request's shape. */
export class RequestTemplate {
  readonly method: string;
  /** Unset when each row brings its own URL. */
  readonly origin?: string;
  readonly columns: Cell[];
  readonly #url: CompiledTemplate;
  readonly #headers: Array<[string, CompiledTemplate]>;
  readonly #body?: CompiledTemplate;
  readonly #item?: CompiledTemplate;
  readonly #slots: Slot[];

  constructor(templates: Templates, method = templates.body ? 'POST' : 'GET') {
    this.method = method.toUpperCase();
    if (!TOKEN.test(method) || this.method === 'CONNECT')
      throw usageError(`--method cannot be "${method}".`, 'Give one such as GET, POST or PUT.');
    checkBatchTemplate(templates);
    ({ compiled: this.#url, origin: this.origin } = urlTemplate(templates.url));
    if (this.origin === undefined) checkNoCredentials(templates);
    this.#headers = templates.headers.map((header) => [header.name, headerTemplate(header)]);
    if (templates.body) {
      const given = this.#headers.find(([name]) => name === 'content-type')?.[1].join('');
      const { compiled, contentType } = bodyTemplate(templates.body, given);
      if (given === undefined) this.#headers.push(['content-type', [contentType]]);
      this.#body = compiled;
    }
    this.#item = templates.item && jsonTemplate(templates.item, '--item');
    this.#slots = slotsOf(
      this.#item ?? [...this.#url, ...this.#headers.flatMap(([, compiled]) => compiled), ...(this.#body ?? [])],
    );
    this.columns = columnsIn(...allOf(templates));
  }

  /** Null for a row that is skipped. */
  inputOf(row: Row): Input | null {
    if (isBlank(row, this.columns)) return null;
    const values = this.#slots.map((slot) => slot(row));
    return values.every((value) => value !== null) ? values : null;
  }

  requestFor(inputs: readonly Input[]): HttpRequest {
    const item = this.#item;
    const values = (item ? [`[${inputs.map((input) => fill(item, input.values()))}]`] : inputs[0]).values();
    const url = new URL(fill(this.#url, values));
    const given: Record<string, string> = {};
    for (const [name, compiled] of this.#headers) {
      const value = fill(compiled, values);
      given[name] = Object.hasOwn(given, name) ? `${given[name]}${name === 'cookie' ? ';' : ','} ${value}` : value;
    }
    return {
      url,
      method: this.method,
      headers: { ...DEFAULT_HEADERS, ...given },
      body: this.#body && fill(this.#body, values),
    };
  }
}

/** The URL's path and the names of its parameters. Any value, and any long part of a path, may be a key. */
export function describeUrl({ url }: Templates): string {
  const [path, query] = describeTemplate(url)
    .replace(/^\w+:\/\/[^/?]*/, '')
    .split(/\?(.*)/s);
  const masked = (text: string): string => text.match(/\{\{.*?\}\}/g)?.join('') ?? '…';
  const parts = path.replace(/[^/]+/g, (part) => (/^[a-z_.-]{1,15}$|^v\d+$/.test(part) ? part : masked(part)));
  return (
    parts +
    (query === undefined
      ? ''
      : `?${query.replace(/([^&=]*=)?([^&]+)/g, (_, name = '', value) => name + masked(value))}`)
  );
}
