import { anyText, names, texts, word } from '../../common/option-kinds.js';
import type { Declarations, Kind } from '../../common/options.js';
import type { PluginDefinition } from '../definition.js';

const statuses: Kind<number | readonly number[], number[]> = {
  placeholder: '404,410',
  repeats: 'joined',
  parse(value) {
    const codes = names.parse([value].flat().join(','));
    if (!codes.every((code) => /^[2-5]\d\d$/.test(code))) throw new Error('HTTP status codes, such as 404');
    return codes.map(Number);
  },
};

export const httpOptions = {
  url: { kind: word, placeholder: 'template', required: true, help: 'the URL, with {{column}} and {{env.NAME}} in it' },
  method: { kind: word, help: 'GET, or POST when there is a body, unless given' },
  header: { kind: texts, placeholder: 'name: template', short: 'H', help: 'a header; may be repeated' },
  body: { kind: anyText, placeholder: 'template|@file', help: 'a JSON or form body' },
  field: {
    kind: texts,
    placeholder: 'name:type=path',
    help: 'a column from the JSON answer; may be repeated (default: `response`, as text)',
  },
  nullOn: { kind: statuses, help: 'statuses that mean "no result" rather than failure' },
  item: {
    kind: word,
    placeholder: 'template|@file',
    help: 'for batches: the JSON for one row, of which {{items}} in --body is a list',
  },
  results: {
    kind: word,
    placeholder: 'path',
    help: 'for batches: where the answer has its list of results (default: it is one)',
  },
  cacheScope: { kind: word, help: 'names the account in the cache, in place of credentials that rotate' },
} satisfies Declarations;

export const http: PluginDefinition<typeof httpOptions> = {
  summary: 'add columns from any HTTP API',
  options: httpOptions,
  examples: [
    {
      comment: 'A request for each row',
      flags:
        "--url 'https://geo.example/v1?q={{address}}' \\\n    -H 'Authorization: Bearer {{env.GEO_KEY}}' --field lat:float64=place.lat --rate 10/s",
    },
    {
      comment: 'A hundred rows in each request',
      flags: `--url https://geo.example/v1/batch --item '{"q":"{{address}}"}' \\\n    --body '{"items":{{items}}}' --results results --field lat:float64=place.lat`,
    },
  ],
  plan: async (options, table) => (await import('./plugin.js')).planHttp(options, table),
};
