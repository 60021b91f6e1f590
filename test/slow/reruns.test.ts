// Change one flag, and the rerun must equal a fresh run: as a command, and as a step of a pipeline.
import { createHash } from 'node:crypto';
import { readFileSync, rmSync, statSync } from 'node:fs';
import { parquetMetadata } from 'hyparquet';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { bucketize, enrich, inspect, merge, pipeline, run } from '../../dist/index.js';
import { COMMANDS, changeOf } from '../helpers/flag-changes.js';
import { jobFolder } from '../helpers/job-folder.js';
import { server } from '../helpers/server.js';

afterEach(() => void vi.unstubAllEnvs());

const ROWS = ['id,text,kind', '0,alpha,x', '1,beta,y', '2,gamma,x', '3,delta,y', '4,alpha,z', '5,caf\xe9,x'];
const FILES = {
  'in.csv': Buffer.from(ROWS.join('\n'), 'latin1'),
  'words.csv': 'text,kind\none two three four five six seven eight nine,a b c d e\n',
  'pipes.csv': 'text,a|text\nb,c|d\n',
  'two-headers.csv': 'text,a\nb,c\ntext,d\ne,f\n',
  'numbered.csv': 'column0,column1\na,b\n',
  'hive/k=1/a.csv': ROWS.slice(0, 3).join('\n'),
  'plain.json': '{"properties":{"v":{"type":"string"}}}',
  'described.json': '{"properties":{"v":{"type":"string","description":"All of it"}}}',
  'f.mjs': `import { inspect } from 'node:util';
    export const show = (...args) => inspect([args.slice(0, -1), args.at(-1).params]);
    export const count = (id) => Number(id);
    export const either = (ids) => (Array.isArray(ids) ? ids.map(() => 'batch') : 'row');
    export const sizes = (table) => [{ rows: table.numRows }];`,
};

/** Each answer shows all that was asked, other than the key and the limit on tokens. */
function answer({ method, url, headers, body }) {
  const json = body.startsWith('{') ? JSON.parse(body) : {};
  const { input, items, messages, max_tokens, max_completion_tokens, ...rest } = json;
  if (url.startsWith('/gone')) return [404, {}, '{}'];
  if (items) return JSON.stringify({ first: items, second: items.map((item) => [item]) });
  if (input) {
    const vectorOf = (text) => [
      ...createHash('md5')
        .update(JSON.stringify([url, rest, text]))
        .digest(),
    ];
    const embeddings = input.map((text) => vectorOf(text).slice(0, rest.output_dimension ?? 4));
    return JSON.stringify({ data: embeddings.map((embedding, index) => ({ index, embedding })) });
  }
  if (!messages) return JSON.stringify({ method, url, body, test: headers['x-test'], user: headers.authorization });
  const content = JSON.stringify({ v: JSON.stringify([url, rest, messages]) });
  return JSON.stringify({ choices: [{ message: { content }, finish_reason: 'stop' }] });
}

async function setUp() {
  const work = jobFolder();
  for (const [name, text] of Object.entries(FILES)) work.write(name, text);
  await bucketize({ input: work.path('in.csv'), encoding: 'windows-1252', output: work.path('buckets') });
  await merge({
    input: work.path('buckets'),
    drop: 'bucket',
    output: work.path('in.parquet'),
    overwrite: true,
  });
  vi.stubEnv('FIRST_KEY', 'first-key');
  vi.stubEnv('OTHER_KEY', 'other-key');
  const { url } = await server(answer);
  const resolve = (flags) =>
    Object.fromEntries(
      Object.entries({ input: 'in.parquet', output: 'out.parquet', ...flags }).map(([key, value]) => {
        if (['input', 'output', 'module', 'schema', 'cacheDir'].includes(key)) return [key, work.path(value)];
        return [key, typeof value === 'string' ? value.replace('$URL', url) : value];
      }),
    );

  /** All that a reader can see of an output. */
  async function describeOutput(output) {
    const { formats, columns, partitions, head } = await inspect({ input: output, limit: 100 });
    const parts = statSync(output).isFile() ? [output] : work.files('out').map((name) => work.path('out', name));
    const codecs = parts
      .map((path) => new Uint8Array(readFileSync(path)))
      .filter((bytes) => bytes[0] === 0x50)
      .map((bytes) => parquetMetadata(bytes.buffer).row_groups[0].columns[0].meta_data.codec);
    return { formats, columns, partitions, head, codecs };
  }
  return { work, resolve, describeOutput };
}

function asCommand(command, _, options) {
  const [verb, plugin] = command.split(' ');
  const call = { bucketize, enrich, merge, run }[verb];
  return plugin ? call(plugin, options) : call(options);
}

function asPipeline(command, work, { input, output, cacheDir, ...flags }) {
  const keys = Object.entries(flags).map(([key, value]) => [key.replace(/[A-Z]/g, '-$&').toLowerCase(), value]);
  const step = { from: input, to: output, run: command.split(' ')[1], ...Object.fromEntries(keys) };
  work.write('job.yaml', JSON.stringify({ steps: { step } }));
  return pipeline({ input: work.path('job.yaml'), cacheDir });
}

describe.each(Object.entries(COMMANDS))('%s', (command, { declarations, base }) => {
  const ways = command.startsWith('run') ? [asCommand, asPipeline] : [asCommand];
  const keys = Object.keys(declarations).filter((key) => !changeOf(command, key).reason);

  test.each(keys)('%s', async (key) => {
    const { to, from, isSame } = changeOf(command, key);
    const { work, resolve, describeOutput } = await setUp();
    const first = resolve({ ...(command.includes(' ') && { cacheDir: 'cache' }), ...base, ...from });
    const second = { ...first, [key]: resolve({ [key]: to })[key] };
    const own = work.files().map((name) => name.split('/')[0]);
    const forget = () => {
      for (const name of work.files().map((each) => each.split('/')[0]))
        if (!own.includes(name)) rmSync(work.path(name), { recursive: true, force: true });
    };
    const result = async (way, options) => {
      await way(command, work, options);
      return describeOutput(options.output);
    };

    const fresh = await result(asCommand, second);
    for (const way of ways) {
      forget();
      const before = await result(way, first);
      if (isSame) expect(before).toEqual(fresh);
      else expect(before).not.toEqual(fresh);
      expect(await result(way, second), way.name).toEqual(fresh);
      // Another program's file is replaced only when that is asked for.
      expect(await result(way, key === 'format' ? { ...first, overwrite: true } : first), way.name).toEqual(before);
    }
  });
});
