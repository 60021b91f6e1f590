// Peak resident memory of a whole run, on a table and on one ten times as long.
import { join } from 'node:path';
import { bucketline, printHead, printRow, withFolder, withProvider, writeTexts } from './harness.mjs';

const MOST_MEGABYTES = 512;

export async function memory() {
  printHead(['Distinct texts', 'Dimensions', 'Seconds', 'Peak MB', `Under ${MOST_MEGABYTES} MB`]);
  for (const [rows, dimensions] of [
    [100_000, 256],
    [1_000_000, 256],
    [100_000, 3072],
  ]) {
    await withFolder((folder) =>
      withProvider([], async ({ model, ledger }) => {
        writeTexts(
          join(folder, 'in.parquet'),
          Array.from({ length: rows }, (_, row) => `row number ${row} of the table, with some words`),
        );
        const args = [
          'run',
          'embed',
          'in.parquet',
          '--text',
          'text',
          ...model,
          '--dimensions',
          String(dimensions),
          '-o',
          'out.parquet',
        ];
        const { summary, peakMegabytes } = await bucketline(folder, args);
        if ((await ledger()).inputs !== rows || summary.enriched !== rows)
          throw new Error('Not every row was enriched once.');
        printRow(
          [rows.toLocaleString('en'), dimensions, summary.seconds.toFixed(1), peakMegabytes],
          peakMegabytes < MOST_MEGABYTES,
        );
      }),
    );
  }
}
