import { scrypt } from 'node:crypto';
import { unescape as unescapePercent } from 'node:querystring';
import { promisify } from 'node:util';
import { canonicalJson } from '../../common/hash.js';
import { columnsIn, type Template, variablesIn } from '../template.js';
import { percentEncode } from './blanks.js';
import { escapeXml } from './body-form.js';
import { allOf, isCredential, type RequestForm, type Templates } from './request-form.js';

/** A noncharacter, which no text should hold. */
const MARK = '\uFFFF';
/** A shorter value would be found in ordinary text. */
const SHORTEST_HIDDEN = 8;
const SHORTEST_SOUGHT = 4;

/** `name=value`, `"name": "value"` or `<name>value`. */
const NAMED_VALUE = /([\w.-]+)(?:=([^&\s"<]*)|"\s*:\s*"?([^",}]*)|>([^<]*))/g;

const literalsOf = (template: Template): string[] => template.filter((part) => typeof part === 'string');

const namedSecrets = (text: string): string[] =>
  [...text.matchAll(NAMED_VALUE)].filter(([, name]) => isCredential(name)).map(([, , ...values]) => values.join(''));

/** The variables that are credentials, by their own name or by the name that they are sent under. */
function credentialVariables(templates: Templates): Array<{ variable: string; value: string }> {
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

/** A secret as it may be sent, or come back. */
function formsOf(secret: string): string[] {
  const asForm = new URLSearchParams({ v: secret }).toString().slice(2);
  return [
    secret,
    JSON.stringify(secret).slice(1, -1),
    percentEncode(secret),
    asForm,
    escapeXml(secret.replace(/\p{Cc}/gu, '')),
  ];
}

/** What a request holds that must not be shown or stored. */
export class Credentials {
  /** Masked in messages: keys, and every variable. The longest come first, so that no part of one is left. */
  readonly masked: string[];
  readonly #templates: Templates;
  readonly #keys: string[];

  constructor(templates: Templates) {
    const typed = typedSecrets(templates);
    const variables = variablesIn(...allOf(templates)).map(({ value }) => value);
    const keys = [...credentialVariables(templates).map(({ value }) => value), ...typed];
    this.masked = [...new Set([...variables, ...typed].flatMap(formsOf))].sort((a, b) => b.length - a.length);
    this.#keys = keys.filter((key) => key.length >= SHORTEST_HIDDEN).flatMap(formsOf);
    this.#templates = templates;
  }

  /** Whether a text holds a key or a variable's value, however it is percent-encoded. */
  isIn(text: string): boolean {
    const decoded = [text, text.replaceAll('+', ' ')].map((each) => unescapePercent(each));
    return this.masked.some(
      (secret) => secret.length >= SHORTEST_SOUGHT && [text, ...decoded].some((each) => each.includes(secret)),
    );
  }

  /** An answer for the cache, without the keys that it echoes. */
  hide(text: string): string {
    return this.#keys.reduce((hidden, key, index) => hidden.replaceAll(key, `${MARK}${index}${MARK}`), text);
  }

  /** The answer as it came. */
  reveal(text: string): string {
    return text.includes(MARK) ? text.replace(/\uFFFF(\d+)\uFFFF/g, (mark, index) => this.#keys[index] ?? mark) : text;
  }

  /**
   * Names the request and the account that sends it. The hash is slow and salted with the service, because it ends up in
   * file names and a weak password could otherwise be found from it. `scope` takes the place of the credentials.
   */
  async identity({ method, origin }: RequestForm, scope: string | undefined): Promise<string> {
    // What is typed into a URL or a body always counts: `key=cat` may well be the question.
    const rotating = scope === undefined ? [] : credentialVariables(this.#templates);
    const describe = (template: Template | undefined, isRotating = false): unknown[] | undefined =>
      template?.map((part) => {
        if (typeof part === 'string') return isRotating ? '' : part;
        // A column is only a blank: the same values from another column are the same request.
        if (!('variable' in part)) return 'column' in part ? 0 : part;
        return [rotating.includes(part) ? '' : part.value];
      });
    const { url, headers, body, item } = this.#templates;
    const sorted = headers.toSorted((a, b) => (a.name < b.name ? -1 : Number(a.name > b.name)));
    // Inputs list their values in the order of the headers, so that order counts once a column is in one.
    const listed = columnsIn(...headers.map(({ value }) => value)).length > 0 ? headers : sorted;
    const described = listed.map(({ name, value }) => [
      name,
      describe(value, scope !== undefined && isCredential(name)),
    ]);
    const request = [method, scope, describe(url), described, describe(body), describe(item)];
    const hash = (await promisify(scrypt)(canonicalJson(request), `bucketline http ${origin}`, 16)) as Buffer;
    return hash.toString('hex');
  }
}
