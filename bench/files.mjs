// Splitting and merging, and starting at all.
import { BIN, bucketline, measure, withProvider } from './harness.mjs';
import { asFast, data, expectSame, race, report, tablePeer, timeOf } from './race.mjs';
import { embedFlags } from './requests.mjs';

export const MIXED = 'id, name, category, price, count, seen, active';

const SPLITS = [
  { kind: 'mixed', name: '5M mixed rows', columns: MIXED, size: 500 },
  { kind: 'mixed', name: '5M mixed rows', columns: MIXED, size: 10_000 },
  { kind: 'numbers', name: '5M rows of two floats', columns: 'x, y', size: 10_000 },
];

export async function bucketize(folder, rounds) {
  for (const { kind, name, columns, size } of SPLITS) {
    data(folder, 'make', kind, 5_000_000, 'in.parquet');
    const digest = data(folder, 'bucket-digest', 'in.parquet', columns, size);
    const { ours, ...peers } = await race(
      folder,
      {
        ours: () => bucketline(folder, ['bucketize', 'in.parquet', '--bucket-size', String(size), '-o', 'out']),
        DuckDB: () => measure(folder, tablePeer('duckdb-bucketize', 'in.parquet', size, 'out')),
        pyarrow: () => measure(folder, tablePeer('pyarrow-bucketize', 'in.parquet', size, 'out')),
      },
      {
        rounds,
        check: (peer) =>
          expectSame(data(folder, 'digest', 'out', `${columns}, bucket::bigint`), digest, `The output of ${peer}`),
      },
    );
    const work = `\`bucketize\` ${name}, ${size.toLocaleString('en')} a bucket`;
    for (const [peer, theirs] of Object.entries(peers)) report(work, ours, peer, theirs, asFast(ours, theirs, '≥', 1));
  }
}

export async function merge(folder, rounds) {
  data(folder, 'make', 'texts', 200_000, 'in.parquet');
  await bucketline(folder, ['bucketize', 'in.parquet', '-o', 'buckets']);
  await withProvider([], ({ model }) =>
    bucketline(folder, ['enrich', 'embed', 'buckets', ...embedFlags(model, 768), '--no-cache', '-o', 'enriched']),
  );
  const digestOf = (path) => data(folder, 'digest', path, 'id, text, embedding, bucket::bigint');
  const digest = digestOf('enriched');
  const { ours, DuckDB, pyarrow } = await race(
    folder,
    {
      ours: () => bucketline(folder, ['merge', 'enriched', '-o', 'out.parquet']),
      DuckDB: () => measure(folder, tablePeer('duckdb-merge', 'enriched', 'out.parquet')),
      pyarrow: () => measure(folder, tablePeer('pyarrow-merge', 'enriched', 'out.parquet')),
    },
    { rounds, check: (name) => expectSame(digestOf('out.parquet'), digest, `The output of ${name}`) },
  );
  report('`merge` 200k × 768 floats', ours, 'DuckDB', DuckDB, asFast(ours, DuckDB, '≥', 10));
  report('`merge` 200k × 768 floats', ours, 'pyarrow', pyarrow, asFast(ours, pyarrow, '≥', 3));
}

export async function help(folder, rounds) {
  const runners = {
    ours: () => measure(folder, [process.execPath, BIN, '--help']),
    node: () => measure(folder, [process.execPath, '-e', '0']),
  };
  // It is so short that three runs would be mostly noise.
  const { ours, node } = await race(folder, runners, { rounds: 7 * rounds });
  report('`--help`', ours, '`node -e 0`', node, timeOf(ours, node, '≤', 2));
}
