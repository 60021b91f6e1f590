// Jobs that call a service, with no quota to hold them back.
import { execFileSync } from 'node:child_process';
import { pythonEnv } from '../scripts/python-env.mjs';
import { bucketline, measure, pathOf, withProvider } from './harness.mjs';
import { asFast, data, expectSame, megabytesText, memoryOf, PYTHON, race, report, timeOf } from './race.mjs';

function makeTexts(folder, rows) {
  data(folder, 'make', 'texts', rows, 'in.parquet');
  const script =
    "import json, pyarrow.parquet as pq; json.dump(pq.read_table('in.parquet')['text'].to_pylist(), open('texts.json', 'w'))";
  execFileSync(PYTHON, ['-c', script], { cwd: folder });
}

/** With a provider of its own, whose ledger must show each row once. */
export const served = (rows, run) => () =>
  withProvider([], async (provider) => {
    const measured = await run(provider);
    const { inputs, repeats } = await provider.ledger();
    expectSame([inputs, repeats], [rows, 0], 'The ledger');
    return measured;
  });

export const embedFlags = (model, dimensions) => ['--text', 'text', ...model, '--dimensions', String(dimensions)];

const bare = (folder, kind, url, dimensions = 0) =>
  measure(folder, [process.execPath, pathOf('./peers/bare.mjs'), kind, url, 'texts.json', String(dimensions)]);

const embedder = (folder, rows, dimensions) =>
  served(rows, ({ model }) =>
    bucketline(folder, ['run', 'embed', 'in.parquet', ...embedFlags(model, dimensions), '-o', 'out']),
  );

function reportAgainstBare(work, ours, undici, vectorBytes) {
  report(work, ours, 'bare undici', undici, timeOf(ours, undici, '≤', 1.7));
  if (ours.written < vectorBytes) throw new Error('The system counts no writes in TMPDIR. Put it on a disk.');
  const ratio = [ours.written / vectorBytes, '× the bytes', '≤', 2.1];
  report(`${work}, written to disk`, megabytesText(ours.written), 'the vectors', megabytesText(vectorBytes), ratio);
}

export async function embed(folder, rounds) {
  const rows = 200_000;
  const python = pythonEnv('bench/peers/.venv', 'bench/peers/requirements.txt');
  makeTexts(folder, rows);
  const peer = (script) =>
    served(rows, ({ url }) =>
      measure(folder, [python, pathOf(`./peers/${script}`), `${url}/v1`, 'in.parquet', 'out'], {
        DO_NOT_TRACK: '1',
        DAFT_PROGRESS_BAR: '0',
      }),
    );
  let digest;
  const { ours, daft, langchain, undici } = await race(
    folder,
    {
      ours: embedder(folder, rows, 768),
      daft: peer('daft_embed.py'),
      langchain: peer('langchain_embed.py'),
      undici: served(rows, ({ url }) => bare(folder, 'embed', url, 768)),
    },
    {
      rounds,
      check(name) {
        if (name === 'undici') return;
        const found = data(folder, 'digest', 'out', 'id, text, embedding::float[]');
        digest ??= found;
        expectSame([found, data(folder, 'wrong-vectors', 'out', 768)], [digest, 0], `The output of ${name}`);
      },
    },
  );
  const work = '200k embeddings of 768';
  for (const [name, theirs, other] of [
    ['Daft', daft, langchain],
    ['pandas and LangChain', langchain, daft],
  ]) {
    const bound = (...target) => (theirs.seconds <= other.seconds ? target : []);
    report(
      work,
      ours,
      name,
      theirs,
      asFast(ours, theirs, ...bound('≥', 2)),
      memoryOf(ours, theirs, ...bound('≤', 0.25)),
    );
  }
  reportAgainstBare(work, ours, undici, rows * 768 * 4);
}

export async function wide(folder, rounds) {
  const [rows, dimensions] = [200_000, 1536];
  makeTexts(folder, rows);
  const { ours, undici } = await race(
    folder,
    {
      ours: embedder(folder, rows, dimensions),
      undici: served(rows, ({ url }) => bare(folder, 'embed', url, dimensions)),
    },
    {
      rounds,
      check: (name) => name === 'ours' && expectSame(data(folder, 'wrong-vectors', 'out', dimensions), 0, 'Our output'),
    },
  );
  reportAgainstBare('200k embeddings of 1,536', ours, undici, rows * dimensions * 4);
}

export async function http(folder, rounds) {
  const rows = 100_000;
  makeTexts(folder, rows);
  const flags = (url) => ['--url', `${url}/lookup?q={{text}}`, '--field', 'q', '--field', 'lat:float64=place.lat'];
  const { ours, undici } = await race(
    folder,
    {
      ours: served(rows, ({ url }) => bucketline(folder, ['run', 'http', 'in.parquet', ...flags(url), '-o', 'out'])),
      undici: served(rows, ({ url }) => bare(folder, 'get', url)),
    },
    {
      rounds,
      check: (name) =>
        name === 'ours' &&
        expectSame(
          data(folder, 'digest', 'out', 'id, q'),
          data(folder, 'digest', 'in.parquet', 'id, text'),
          'Our output',
        ),
    },
  );
  report('100k GET requests', ours, 'bare undici', undici, [
    (100 * undici.seconds) / ours.seconds,
    '% of its rate',
    '≥',
    80,
  ]);
}

export async function rerun(folder, rounds) {
  const rows = 1_000_000;
  data(folder, 'make', 'texts', rows, 'in.parquet');
  const seconds = [];
  const twice = served(rows, async ({ model }) => {
    const command = ['run', 'embed', 'in.parquet', ...embedFlags(model, 256), '-o', 'out'];
    const first = await bucketline(folder, command);
    seconds.push(await bucketline(folder, command));
    return first;
  });
  const { first } = await race(folder, { first: twice }, { rounds });
  const { again } = await race(folder, { again: () => seconds.pop() }, { rounds });
  report('Rerun of 1M embeddings of 256', again, 'its first run', first, [
    (100 * again.seconds) / first.seconds,
    '% of the time',
    '≤',
    5,
  ]);
}
