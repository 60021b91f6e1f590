import { canonicalJson } from '../../common/canonical-json.js';
import { usageError } from '../../common/errors.js';
import { hashSecret, isCredential } from '../secrets/credentials.js';
import { Secrets } from '../secrets/secrets.js';
import { columnsIn, requireVariables, type Template, type Variable, variablesIn } from '../template.js';
import { escapeXml } from './body-template.js';
import { allOf, type RequestTemplate, type Templates } from './request-template.js';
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
export function credentialVariables(templates: Templates): Variable[] {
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

/** What a request holds that must not be shown or stored. */
export class Credentials {
  /** Keys, and every variable. */
  readonly secrets: Secrets;
  readonly keys: Secrets;
  readonly numbered: string[];
  readonly #templates: Templates;

  constructor(templates: Templates) {
    const keys = keysIn(templates);
    this.secrets = new Secrets([...variablesIn(...allOf(templates)).map(({ value }) => value), ...keys]);
    // A short one may be in an answer by chance, and would be masked there once it has rotated.
    this.keys = new Secrets(keys.filter((key) => key.length >= MIN_KEY_LENGTH));
    this.numbered = numberedKeys(templates);
    this.#templates = templates;
  }

  /** Names the request and the account that sends it. With `keysRotate`, `scope` takes the place of the credentials. */
  identity({ method, origin }: RequestTemplate, scope: string | undefined, keysRotate: boolean): Promise<string> {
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
    const described = listed.map(({ name, value }) => [name, describe(value, keysRotate && isCredential(name))]);
    const request = [method, scope, describe(url), described, describe(body), describe(item)];
    return hashSecret(canonicalJson(request), `bucketline http ${origin}`);
  }
}
