// For each flag, a change to make to a job. A flag that is declared and is not here fails test/flags.test.ts.
import * as declared from '../../dist/options.js';
import { builtInPlugins } from '../../dist/plugins/index.js';

/** `to` gives another result. `from` holds the other flags that it needs, which both runs get. */
const changes = (to, from = {}) => ({ to, from, isSame: false });
/** It says how the work is done, and gives the same result. */
const keeps = (to, from = {}) => ({ to, from, isSame: true });
const untested = (reason) => ({ reason });

const CSV = { input: 'in.csv' };
const WORDS = { input: 'words.csv', chunk: 'text' };

const COMMON = {
  output: untested('another output shares nothing with the first'),
  format: changes('jsonl', { output: 'out.table', format: 'parquet' }),
  append: untested('an append depends on what the table holds: test/delta.test.ts'),
  tableVersion: untested("it needs DuckDB's extension: test/interop/delta.test.ts"),
  dryRun: untested('it writes nothing'),
  shard: untested('a shard writes only some buckets: test/slow/unattended.test.ts'),
  compression: changes('zstd'),
  overwrite: keeps(true),
  bom: untested('a CSV file is written anew by every run: test/text-outputs.test.ts'),
  outputDelimiter: untested('as --bom'),
  outputDecimal: untested('as --bom'),
  escapeFormulas: untested('as --bom'),
  unescaped: untested('as --bom'),
  delimiter: changes('|', { input: 'pipes.csv', delimiter: ',' }),
  encoding: changes('windows-1251', { ...CSV, encoding: 'windows-1252' }),
  skip: changes(2, { input: 'two-headers.csv', skip: 0 }),
  headerless: changes(true, { input: 'numbered.csv', text: 'column1' }),
  type: changes('k:string', { input: 'hive' }),
  columns: changes('text,id'),
  where: changes('id > 1', { where: 'id > 0' }),
  distinctOn: changes('kind'),
  orderBy: changes('id desc', { orderBy: 'id' }),
  limit: changes(2, { limit: 3 }),
  minRows: keeps(1),
  sample: changes(2, { sample: 3 }),
  seed: changes(1, { sample: 2 }),
  chunk: changes('text', { ...WORDS, chunk: 'kind', chunkSize: 2 }),
  chunkSize: changes(3, { ...WORDS, chunkSize: 2 }),
  chunkOverlap: changes(2, { ...WORDS, chunkSize: 4 }),
  bucketSize: keeps(2),
  buckets: changes(3, { buckets: 2, hashBy: 'id' }),
  hashBy: changes('kind', { buckets: 3, hashBy: 'id' }),
  partitionBy: changes('kind'),
  bucketColumn: changes('part'),
  drop: changes('kind'),
  text: changes('text,kind,text', { text: 'text,kind' }),
  separator: changes('-', { text: 'text,kind' }),
  maxChars: changes(2, { maxChars: 3 }),
  as: changes('other'),
  prefix: changes('v2_'),
  replace: keeps(true),
  rate: keeps('1000/s'),
  tokenRate: keeps('1M/s'),
  quota: keeps('shared'),
  offline: untested('it gives no table unless every answer is stored: test/slow/nightly.test.ts'),
  concurrency: keeps(2),
  batchSize: keeps(2),
  retries: keeps(1),
  timeout: keeps('30s'),
  maxCost: keeps(5, { price: 1 }),
  maxRequests: keeps(100),
  maxTime: keeps('5m'),
  price: keeps(2),
  maxFailed: keeps(1),
  cacheDir: keeps('other-cache'),
  cache: keeps(false),
  refresh: keeps(true),
  maxAge: keeps('1d'),
  everyRow: keeps(true),
};

const MODEL = {
  baseUrl: changes('$URL/other/v1'),
  keyEnv: keeps('OTHER_KEY'),
  keyCommand: keeps('echo other-key'),
  extra: changes('a.b=2', { extra: 'a.b=1' }),
  batchApi: untested('it takes several runs: test/slow/batch-api.test.ts'),
  attach: untested('it needs files: test/slow/attach.test.ts'),
  attachFrom: untested('as --attach'),
  wait: untested('as --batch-api'),
  deadline: untested('as --batch-api'),
};
const BATCH = { item: '{"q":"{{text}}"}', body: '{"items":{{items}}}', results: 'first' };

/** Each command with the flags of its first run, and the changes that are its own or that it sees otherwise. */
export const COMMANDS = {
  'run embed': {
    declarations: { ...declared.runOptions, ...builtInPlugins.embed.options },
    base: { text: 'text', model: 'voyage:a', baseUrl: '$URL/v1' },
    own: {
      ...MODEL,
      model: changes('voyage:b'),
      dimensions: changes(3),
      inputType: changes('query'),
      template: changes('b: {{text}}', { template: 'a: {{text}}', text: undefined }),
    },
  },
  'run http': {
    declarations: builtInPlugins.http.options,
    base: { url: '$URL/a/{{text}}' },
    own: {
      url: changes('$URL/a/{{kind}}/{{text}}', { url: '$URL/a/{{text}}/{{kind}}' }),
      method: changes('PUT'),
      header: changes('X-Test: {{env.OTHER_KEY}}', { header: 'X-Test: {{env.FIRST_KEY}}' }),
      body: changes('{"a":"{{text}}","b":"{{text}}"}', { body: '{"a":"{{text}}","b":"{{kind}}"}' }),
      field: changes('v=method', { field: 'v=url' }),
      nullOn: changes(410, { url: '$URL/gone/{{text}}', nullOn: 404, maxFailed: '100%' }),
      item: changes('{"q":"{{kind}}"}', { ...BATCH, url: '$URL/batch' }),
      results: changes('second', { ...BATCH, url: '$URL/batch' }),
      cacheScope: keeps('team'),
      data: changes(['a={{text}}', 'b={{kind}}'], { data: 'a={{text}}' }),
      user: changes('me:{{env.OTHER_KEY}}', { user: 'me:{{env.FIRST_KEY}}' }),
      keyCommand: changes('echo two', { keyCommand: 'echo one', header: 'X-Test: {{auth.key}}' }),
      failOn: keeps(410),
      expect: changes('method=PUT', { expect: 'method=GET', maxFailed: '100%' }),
      throttledIf: keeps('method=PUT'),
    },
  },
  'run prompt': {
    declarations: builtInPlugins.prompt.options,
    base: { prompt: '{{text}} {{kind}}', model: 'openai:a', baseUrl: '$URL/v1' },
    own: {
      ...MODEL,
      prompt: changes('{{kind}} {{text}}'),
      system: changes('Be brief.'),
      model: changes('openai:b'),
      field: changes('v:string?', { field: 'v:string' }),
      temperature: changes(1, { temperature: 0 }),
      maxTokens: keeps(99),
      effort: changes('high', { effort: 'low' }),
      schema: changes('described.json', { schema: 'plain.json' }),
    },
  },
  'run fn': {
    declarations: builtInPlugins.fn.options,
    base: { module: 'f.mjs#show', args: 'id,kind' },
    own: {
      module: changes('f.mjs#count'),
      args: changes('id,kind,id'),
      param: changes('p=-0', { param: 'p=0' }),
      mode: changes('batch', { module: 'f.mjs#either', args: 'id' }),
      groupBy: changes('text', { module: 'f.mjs#sizes', args: 'id', groupBy: 'kind' }),
      returns: changes('int32', { module: 'f.mjs#count' }),
      maxMemory: keeps('128MB'),
    },
  },
  'run exec': {
    declarations: builtInPlugins.exec.options,
    base: { command: 'cat', args: 'id,kind', returns: 'json' },
    own: { command: changes('tr k K'), args: changes('kind,id'), returns: changes('struct<id:int32,kind:string>') },
  },
  'enrich embed': {
    declarations: declared.enrichOptions,
    base: { input: 'buckets', output: 'out', text: 'text', model: 'voyage:a', baseUrl: '$URL/v1' },
    own: { previousOutput: untested('it needs a second output: test/slow/nightly.test.ts') },
  },
  bucketize: {
    declarations: declared.bucketizeOptions,
    base: { output: 'out', text: 'text' },
    own: { bucketSize: changes(2) },
  },
  merge: {
    declarations: declared.mergeOptions,
    base: { input: 'buckets' },
    own: { partitionBy: untested('it is for Delta: test/delta.test.ts') },
  },
};

export const changeOf = (command, key) => COMMANDS[command].own?.[key] ?? COMMON[key];
