import { basename } from 'node:path';
import { Utf8 } from 'apache-arrow';
import { collect, mapAhead, readAhead } from '../common/ahead.js';
import { throwIfStopped, usageError } from '../common/errors.js';
import { hashValue } from '../common/hash.js';
import type { Hooks } from '../common/hooks.js';
import type { Parsed } from '../common/options.js';
import { TEXT_COLUMN, textMaker } from '../common/text.js';
import { readBuckets, readManifest } from '../dataset/dataset.js';
import { FORMAT, type Manifest } from '../dataset/format.js';
import { checkOutputFolder } from '../dataset/guards.js';
import { OutputFolder } from '../dataset/output-folder.js';
import { bucketPath } from '../dataset/partitions.js';
import { BUCKETIZE_JOB, type BucketGroup, stageBuckets } from '../dataset/stage-buckets.js';
import { type Batch, selectColumns } from '../table/batch.js';
import { describeColumn, findClash, findColumns, type TableSchema } from '../table/columns.js';
import { defineColumns, encodeValues } from '../table/new-columns.js';
import { schemaOf } from '../table/parquet/arrow-hints.js';
import { type EncodedColumn, encodeBatch } from '../table/parquet/encode.js';
import { ParquetFile } from '../table/parquet/file.js';
import { ParquetReader } from '../table/parquet/reader.js';
import { GroupBuilder } from '../table/regroup.js';
import { rowReader } from '../table/values.js';
import { bucketizeOptions } from './options.js';
import { inputOf, readRequest, secondsSince, type TableSummary } from './request.js';

type Options = Parsed<typeof bucketizeOptions>;

const textColumn = { name: TEXT_COLUMN, type: new Utf8() };

interface Plan {
  /** The input's columns to read: those that are kept, then those of the text. */
  reads: number[];
  schema: TableSchema;
  encode(batch: Batch): Promise<EncodedColumn[]>;
}

async function planColumns(input: TableSchema, options: Options): Promise<Plan> {
  const kept = [
    ...new Set(options.columns ? findColumns(input.columns, options.columns, '--columns') : input.columns.keys()),
  ];
  const texts = findColumns(input.columns, options.text ?? [], '--text');
  const columns = kept.map((position) => input.columns[position]);
  if (options.text && findClash(columns, TEXT_COLUMN) >= 0) {
    throw usageError(
      `--text would add the column "${TEXT_COLUMN}", which the input has.`,
      'Leave it out with --columns, or drop --text.',
    );
  }
  if (!options.text && options.maxChars) throw usageError('--max-chars has no text to clip.', 'Add --text.');
  if (options.text) columns.push(...(await defineColumns([textColumn])));
  if (findClash(columns, options.bucketColumn) >= 0) {
    throw usageError(
      `The input already has a column "${options.bucketColumn}".`,
      'Choose another name with --bucket-column.',
    );
  }

  const reads = [...new Set([...kept, ...texts])];
  const makeText = textMaker(
    texts.map((position) => describeColumn(input.columns[position])),
    options,
  );
  async function encodeText(batch: Batch): Promise<EncodedColumn[]> {
    if (!options.text) return [];
    const row = rowReader(
      selectColumns(
        batch,
        texts.map((position) => reads.indexOf(position)),
      ),
    );
    return encodeValues([textColumn], [Array.from({ length: batch.rows }, (_, index) => makeText(row(index)))]);
  }
  const encode = async (batch: Batch): Promise<EncodedColumn[]> =>
    (await Promise.all([encodeBatch(selectColumns(batch, [...kept.keys()])), encodeText(batch)])).flat();
  return { reads, schema: { ...input, columns }, encode };
}

/** Cuts rows into buckets of `size`, in order, and each bucket into row groups. */
async function* cutBySize(
  batches: AsyncIterable<Batch>,
  size: number,
): AsyncGenerator<{ bucket: number; batch: Batch }> {
  const groups = new GroupBuilder();
  let seen = 0;
  for await (const source of batches) {
    for (let from = 0; from < source.rows; ) {
      const bucket = Math.floor(seen / size);
      const to = Math.min(source.rows, from + size - (seen % size));
      for (const batch of groups.add(source, from, to)) yield { bucket, batch };
      seen += to - from;
      from = to;
      if (seen % size === 0) for (const batch of groups.flush()) yield { bucket, batch };
    }
  }
  for (const batch of groups.flush()) yield { bucket: Math.floor(seen / size), batch };
}

function settingsOf({ columns, limit, bucketSize, bucketColumn, text, separator, maxChars }: Options): object {
  return { columns, limit, bucketSize, bucketColumn, ...(text && { text, separator, maxChars }) };
}

/** Names an input file, as it is now, with the options that decide what its buckets hold. */
export const sourceOf = (file: ParquetFile, options: Options): string =>
  hashValue([file.source.version, file.id, settingsOf(options)]);

async function writeBuckets(
  file: ParquetFile,
  plan: Plan,
  folder: OutputFolder,
  options: Options,
  hooks: Hooks,
): Promise<Manifest> {
  const total = Math.min(file.rows, options.limit ?? file.rows);
  const batches = readAhead(new ParquetReader(file, plan.reads).batches(total));
  let done = 0;
  const groups = mapAhead(
    cutBySize(batches, options.bucketSize),
    3,
    async ({ bucket, batch }): Promise<BucketGroup> => {
      throwIfStopped(hooks.signal);
      const columns = await plan.encode(batch);
      done += batch.rows;
      hooks.onProgress?.({ phase: 'bucketize', done, total });
      return { path: bucketPath(options.bucketColumn, bucket), columns, rows: batch.rows };
    },
  );
  const staged = await stageBuckets(folder, plan.schema, groups, bucketPath(options.bucketColumn, 0));
  const buckets = staged.map(({ entry }) => entry);
  const written = buckets.reduce((sum, bucket) => sum + bucket.rows, 0);
  if (written !== total) throw new Error(`The buckets would hold ${written} rows in place of ${total}.`);

  const manifest: Manifest = {
    format: FORMAT,
    createdBy: 'bucketline',
    schema: plan.schema.columns.map(describeColumn),
    partitions: [{ name: options.bucketColumn, type: 'int32' }],
    steps: [{ command: 'bucketize', input: basename(file.source.path), ...settingsOf(options) }],
    origin: hashValue(buckets),
    job: BUCKETIZE_JOB,
    source: sourceOf(file, options),
    buckets,
  };
  // Nothing of an earlier output is touched until the whole input has been read without fault.
  await folder.begin(manifest);
  await collect(mapAhead(staged, 8, (bucket) => bucket.file.commit()));
  return manifest;
}

export async function bucketizeFile(
  file: ParquetFile,
  options: Options,
  hooks: Hooks,
): Promise<Omit<TableSummary, 'seconds'>> {
  const plan = await planColumns(schemaOf(file.footer), options);
  await checkOutputFolder(options, [file.source.path]);
  const folder = await OutputFolder.take(options, { job: BUCKETIZE_JOB, shard: { index: 0, count: 1 } });
  try {
    const earlier = await readManifest(folder.path);
    const upToDate =
      earlier?.source === sourceOf(file, options) &&
      (await readBuckets(folder.path, earlier.job, earlier.buckets)).every((bucket) => bucket.file);
    const manifest = upToDate ? earlier : await writeBuckets(file, plan, folder, options, hooks);
    await folder.succeed(manifest);
    const rows = manifest.buckets.reduce((sum, bucket) => sum + bucket.rows, 0);
    return { rows, buckets: manifest.buckets.length, upToDate };
  } finally {
    await folder.release();
  }
}

export async function bucketize(given: { input: unknown }): Promise<TableSummary> {
  const started = performance.now();
  const { options, hooks } = readRequest(bucketizeOptions, given, ['input']);
  const summary = await ParquetFile.with(inputOf(given), (file) => bucketizeFile(file, options, hooks));
  return { ...summary, seconds: secondsSince(started) };
}
