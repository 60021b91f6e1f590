import { utimesSync } from 'node:fs';
import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest';
import { inspect } from '../../dist/index.js';
import { FILES, READ, REFUSED } from '../helpers/folder-layouts.js';
import { workdir } from '../helpers/workdir.js';
import { startMoto } from './moto.js';
import { python } from './python.js';

async function read(input: string[]) {
  const messages: string[] = [];
  const say = (message: string) => messages.push(message);
  const { head } = await inspect({ input, onNote: say, onWarning: say });
  return { ids: head.map(({ id }) => Number(id)), said: messages.join('\n') };
}

describe('in a store of objects', () => {
  let moto: Awaited<ReturnType<typeof startMoto>>;
  beforeAll(async () => {
    moto = await startMoto();
    for (const [name, value] of Object.entries(moto.env)) vi.stubEnv(name, value);
    await python(
      `import sys, json, base64, boto3
s3 = boto3.client('s3', endpoint_url=sys.argv[1])
for key, body in json.loads(sys.argv[2]): s3.put_object(Bucket='lake', Key='in/' + key, Body=base64.b64decode(body))`,
      moto.endpoint,
      JSON.stringify(Object.entries(FILES).map(([key, body]) => [key, Buffer.from(body).toString('base64')])),
    );
  }, 120_000);
  afterAll(async () => {
    vi.unstubAllEnvs();
    await moto.close();
  });
  const urls = (inputs: string[]) => inputs.map((input) => `s3://lake/in/${input}`);

  test.each(READ)('%j gives %j', async (inputs, ids, said) => {
    expect(await read(urls(inputs))).toEqual({ ids, said: expect.stringMatching(said) });
  });

  test.each(REFUSED)('%j is refused', (inputs, message) => expect(read(urls(inputs))).rejects.toThrow(message));
});

test('a file that _metadata does not list is read only if it came later', async () => {
  const { dir, path } = workdir();
  await python(
    `import sys, pyarrow as pa, pyarrow.parquet as pq
footers = []
for id, name, collector in [(1, 'listed', footers), (9, 'before', []), (2, 'later', [])]:
  pq.write_to_dataset(pa.table({'id': [id], 'p': [id]}), sys.argv[1], ['p'], basename_template=name + '{i}.parquet', metadata_collector=collector, use_threads=False)
pq.write_metadata(pa.schema({'id': pa.int64()}), sys.argv[1] + '/_metadata', metadata_collector=footers)`,
    dir,
  );
  for (const [time, name] of ['p=9/before0.parquet', '_metadata', 'p=2/later0.parquet'].entries())
    utimesSync(path(name), time + 1, time + 1);
  expect(await read([dir])).toEqual({ ids: [1, 2], said: expect.stringMatching(/Not read.*before0.*\nRead.*later0/) });
});
