import { anyText, namedTexts, names, text, texts } from '../../common/option-types.js';
import type { Declarations, OptionType } from '../../common/options.js';
import { keyOptions } from '../providers/options.js';

const statuses: OptionType<number | readonly number[], number[]> = {
  placeholder: '404,410',
  repeats: 'joined',
  parse(value) {
    const codes = names.parse([value].flat().join(','));
    if (!codes.every((code) => /^[2-5]\d\d$/.test(code))) throw new Error('HTTP status codes, such as 404');
    return codes.map(Number);
  },
};

export const httpOptions = {
  url: {
    type: text,
    mayHoldSecrets: true,
    placeholder: 'template',
    required: true,
    help: 'the URL, with {{column}} and {{env.NAME}} in it',
  },
  method: { type: text, short: 'X', help: 'GET, or POST when there is a body, unless given' },
  header: {
    type: namedTexts,
    mayHoldSecrets: true,
    placeholder: 'name: template',
    short: 'H',
    help: 'a header; may be repeated',
  },
  body: { type: anyText, mayHoldSecrets: true, placeholder: 'template|@file', help: 'a JSON or form body' },
  data: {
    type: texts,
    mayHoldSecrets: true,
    placeholder: 'template|@file',
    short: 'd',
    help: 'the body, as in curl: several are joined by &',
  },
  user: {
    type: text,
    mayHoldSecrets: true,
    placeholder: 'name:password',
    short: 'u',
    help: 'for basic authentication, as in me:{{env.PASSWORD}}',
  },
  keyCommand: { ...keyOptions.keyCommand, help: 'prints the token for {{auth.key}}; it is run again after a 401' },
  field: {
    type: namedTexts,
    placeholder: 'name:type=path',
    help: 'a column from the JSON answer; may be repeated (default: `response`, as text)',
  },
  nullOn: { type: statuses, help: 'statuses that mean "no result" rather than failure' },
  failOn: {
    type: statuses,
    placeholder: '403',
    help: 'statuses that fail their row, and neither stop the run nor are retried',
  },
  expect: {
    type: texts,
    placeholder: 'path=a|b',
    help: 'an answer without such a value fails its row; may be repeated',
  },
  throttledIf: {
    type: texts,
    placeholder: 'path=a|b',
    help: 'an answer with such a value counts as a 429; may be repeated',
  },
  item: {
    type: text,
    mayHoldSecrets: true,
    placeholder: 'template|@file',
    help: 'for batches: the JSON for one row, of which {{items}} in --body is a list',
  },
  results: {
    type: text,
    placeholder: 'path',
    help: 'for batches: where the answer has its list of results (default: it is one)',
  },
  cacheScope: { type: text, help: 'names the account in the cache, in place of credentials that rotate' },
} satisfies Declarations;
