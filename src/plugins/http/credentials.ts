import { canonicalJson } from '../../common/canonical-json.js';
import { usageError } from '../../common/errors.js';
import { hashValue } from '../../common/hash.js';
import type { BuiltInPlugin } from '../built-in-plugin.js';
import { withoutFolder } from '../exec/reference.js';
import { hashSecret, isCredential } from '../secrets/credentials.js';
import { Secrets } from '../secrets/secrets.js';
import { columnsIn, requireVariables, type Template, type Variable, variablesIn } from '../template.js';
import { escapeXml } from './body-template.js';
import { allOf, encodeLogin, type RequestTemplate, type Templates, withKey } from './request-template.js';
import { percentEncode } from './slots.js';

/** Stands for a variable in a template's text. */
const MARK = '\uFFFF';
const MIN_KEY_LENGTH = 8;
/** `name=value`, `"name": "value"` or `<name>value`. */
const NAMED_VALUE = /([\w.-]+)(?:=([^&\s"<]*)|"\s*:\s*"?([^",}]*)|>([^<]*))/g;

const literalsOf = (template: Template): string[] => template.filter((part) => typeof part === 'string');

const namedSecrets = (text: string): string[] =>
  [...text.matchAll(NAMED_VALUE)].filter(([, name]) => isCredential(name)).map(([, , ...values]) => values.join(''));

/** The variables that are credentials, by their own name or by the name that they are sent under. */
function credentialVariables(templates: Templates): Variable[] {
  const inHeaders = templates.headers.filter(({ name }) => isCredential(name)).map(({ value }) => value);
  const byName = allOf(templates).flatMap((template) =>
    template.filter((part, index) => {
      if (typeof part === 'string' || !('variable' in part)) return false;
      return (
        isCredential(part.variable) ||
        namedSecrets(`${template[index - 1]}${MARK}`).some((value) => value.endsWith(MARK))
      );
    }),
  );
  return variablesIn(byName, ...inHeaders);
}

/** Keys that were typed into the command or put there by the shell, and those inside a variable that is a URL. */
function typedSecrets(templates: Templates): string[] {
  const inHeaders = templates.headers
    .filter(({ name }) => isCredential(name))
    .flatMap(({ value }) =>
      literalsOf(value).map((text) => text.replace(/^(bearer|basic|token)\b|^\W+|\W+$/gi, '').trim()),
    );
  const texts = allOf(templates).flatMap((template) => [
    ...literalsOf(template),
    ...variablesIn(template).map(({ value }) => value),
  ]);
  return [...inHeaders, ...texts.flatMap(namedSecrets)].filter(Boolean);
}

const keysIn = (templates: Templates): string[] => [
  ...credentialVariables(templates).map(({ value }) => value),
  ...typedSecrets(templates),
];

const loginsIn = ({ headers }: Templates): string[] =>
  headers.filter(({ isBasic }) => isBasic).map(({ value }) => encodeLogin(value));

/** What the first release stored as numbers in its cached answers, in the order of those numbers. */
const numberedKeys = (templates: Templates): string[] =>
  keysIn(templates)
    .filter((key) => key.length >= 8)
    .flatMap((key) => [
      key,
      JSON.stringify(key).slice(1, -1),
      percentEncode(key),
      new URLSearchParams({ v: key }).toString().slice(2),
      escapeXml(key.replace(/\p{Cc}/gu, '')),
    ]);

/** Throws for a variable that is not set, unless it is a key that is neither sent nor a part of the job. */
export function checkVariables(templates: Templates, offline: boolean, keysRotate: boolean): void {
  const keys = offline ? credentialVariables(templates) : [];
  requireVariables(variablesIn(...allOf(templates)).filter((each) => !keys.includes(each)));
  const { unset } = keys.find((key) => key.unset) ?? {};
  if (unset && !keysRotate)
    throw usageError(
      `${unset.message} Answers are stored under the key that asked for them.`,
      'Give --cache-scope <name> here and in the run that has the key, to store them under that name.',
    );
}

interface AccountOptions {
  cacheScope?: string;
  keyCommand?: string;
  everyRow: boolean;
}

export interface Account {
  /** A hash of the request and the account that sends it. */
  request: string;
  /** What the first release made of it. */
  legacy: string;
  /** The credentials are no part of the hash. */
  keysRotate: boolean;
  resume: BuiltInPlugin['account'];
}

/** What a request holds that must not be shown or stored. */
export class Credentials {
  /** Keys, and every variable. */
  readonly secrets = new Secrets();
  readonly keys = new Secrets();
  readonly numbered: string[];
  readonly #templates: Templates;

  constructor(templates: Templates) {
    this.numbered = numberedKeys(templates);
    this.#templates = templates;
    this.add(templates);
    for (const login of loginsIn(withKey(templates, '***'))) this.secrets.add(login);
  }

  /** For the same templates with a new key. */
  add(templates: Templates): void {
    const keys = [...keysIn(templates), ...loginsIn(templates)].filter(Boolean);
    for (const secret of [...variablesIn(...allOf(templates)).map(({ value }) => value), ...keys])
      if (secret) this.secrets.add(secret);
    // A short one may be in an answer by chance, and would be masked there once it has rotated.
    for (const key of keys) if (key.length >= MIN_KEY_LENGTH) this.keys.add(key);
  }

  /** A scope takes the place of the credentials, and so does a command that prints them. */
  async identify(template: RequestTemplate, { cacheScope, keyCommand, everyRow }: AccountOptions): Promise<Account> {
    // What has been sent stays sent when a token is renewed.
    const keysRotate = cacheScope !== undefined || everyRow;
    const command = keyCommand && withoutFolder(keyCommand);
    const hasKeys = keysIn(this.#templates).length > 0;
    const [own, keyless] = await Promise.all([
      this.#hash(template, cacheScope, keysRotate, keysRotate ? undefined : command),
      hasKeys ? this.#hash(template, undefined, true) : undefined,
    ]);
    // The scope that `resume` offers stands for the credentials of an earlier run, as long as nothing else has changed.
    const prefix = keyless && `account-${hashValue(keyless).slice(0, 8)}-`;
    const resumed =
      prefix && cacheScope?.startsWith(prefix) ? /^[\da-f]{32}$/.exec(cacheScope.slice(prefix.length))?.[0] : undefined;
    const request = resumed ?? own;
    return {
      request,
      legacy: everyRow && cacheScope === undefined ? await this.#hash(template, undefined, false, command) : request,
      keysRotate,
      resume: keyless && !keysRotate ? { keyless, scope: prefix + request } : undefined,
    };
  }

  #hash(
    { method, origin }: RequestTemplate,
    scope: string | undefined,
    keysRotate: boolean,
    command?: string,
  ): Promise<string> {
    // What is typed into a URL or a body always counts: `key=cat` may well be the question.
    const rotating = keysRotate ? credentialVariables(this.#templates) : [];
    const describe = (template: Template | undefined, isRotating = false): unknown[] | undefined =>
      template?.map((part) => {
        if (typeof part === 'string') return isRotating ? '' : part;
        // A column is only a placeholder: the same values from another column are the same request.
        if (!('variable' in part)) return 'column' in part ? 0 : part;
        return [rotating.includes(part) ? '' : part.value];
      });
    const { url, headers, body, item } = this.#templates;
    const sorted = headers.toSorted((a, b) => (a.name < b.name ? -1 : Number(a.name > b.name)));
    // Inputs list their values in the order of the headers, so that order counts once a column is in one.
    const listed = columnsIn(...headers.map(({ value }) => value)).length > 0 ? headers : sorted;
    const described = listed.map(({ name, value, isBasic }) => [
      isBasic ? 'basic login' : name,
      describe(value, keysRotate && isCredential(name)),
    ]);
    const request = [
      method,
      scope,
      describe(url),
      described,
      describe(body),
      describe(item),
      ...(command ? [command] : []),
    ];
    return hashSecret(canonicalJson(request), `bucketline http ${origin}`);
  }
}
