import { scrypt } from 'node:crypto';
import { promisify } from 'node:util';
import { canonicalJson } from '../../common/hash.js';
import { type Template, variablesIn } from '../template.js';
import { percentEncode } from './blanks.js';
import { allOf, isCredential, type RequestForm, type Templates } from './request-form.js';

/** A noncharacter, which no text should hold. */
const MARK = '\uFFFF';
/** A shorter value would be found in ordinary text. */
const SHORTEST_HIDDEN = 8;

const literalsOf = (template: Template): string[] => template.filter((part) => typeof part === 'string');

/** Keys that were typed into the command, or put there by the shell. */
function typedSecrets({ url, headers }: Templates): string[] {
  const inHeaders = headers
    .filter(({ name, value }) => isCredential(name) && value.length === 1)
    .map(({ value }) => literalsOf(value)[0].replace(/^(bearer|basic|token) +/i, ''));
  const inQuery = literalsOf(url).flatMap((text) => [...text.matchAll(/[?&]([^=&]+)=([^&]+)/g)]);
  return [...inHeaders, ...inQuery.filter(([, name]) => isCredential(name)).map(([, , value]) => value)].filter(
    Boolean,
  );
}

/** What a request holds that must not be shown or stored. */
export class Credentials {
  /** Masked in messages. The longest come first, so that no part of one is left. */
  readonly masked: string[];
  readonly #templates: Templates;
  readonly #keys: string[];

  constructor(templates: Templates) {
    const variables = variablesIn(...allOf(templates));
    const typed = typedSecrets(templates);
    const inHeaders = variablesIn(
      ...templates.headers.filter(({ name }) => isCredential(name)).map(({ value }) => value),
    );
    const keys = [...variables.filter(({ variable }) => isCredential(variable)), ...inHeaders].map(
      ({ value }) => value,
    );
    const formsOf = (secret: string): string[] => [secret, JSON.stringify(secret).slice(1, -1), percentEncode(secret)];
    this.masked = [...variables.map(({ value }) => value), ...typed]
      .flatMap(formsOf)
      .sort((a, b) => b.length - a.length);
    this.#keys = [...keys, ...typed].filter((key) => key.length >= SHORTEST_HIDDEN).flatMap(formsOf);
    this.#templates = templates;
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
    const typed = scope === undefined ? [] : typedSecrets(this.#templates);
    const describe = (template: Template | undefined): unknown[] | undefined =>
      template?.map((part, index) => {
        if (typeof part === 'string') return typed.reduce((text, secret) => text.replaceAll(secret, ''), part);
        // A column is only a blank: the same values from another column are the same request.
        if (!('variable' in part)) return 'column' in part ? 0 : part;
        const isBaseUrl = template === this.#templates.url && index === 1 && template[0] === '';
        return [scope === undefined || isBaseUrl ? part.value : part.variable];
      });
    const { url, headers, body, item } = this.#templates;
    const sorted = headers.toSorted((a, b) => (a.name < b.name ? -1 : Number(a.name > b.name)));
    // Inputs list their values in the order of the headers, so that order counts once a column is in one.
    const listed = headers.some(({ value }) => value.some((part) => typeof part === 'object' && 'column' in part))
      ? headers
      : sorted;
    const request = [
      method,
      scope,
      describe(url),
      listed.map(({ name, value }) => [name, describe(value)]),
      describe(body),
      describe(item),
    ];
    const hash = (await promisify(scrypt)(canonicalJson(request), `bucketline http ${origin}`, 16)) as Buffer;
    return hash.toString('hex');
  }
}
