import { sum } from '../../common/collections.js';
import type { StampedFile } from '../../dataset/dataset.js';
import { withFile } from '../../formats/parquet/file-meta.js';
import type { Job } from '../../job/job.js';
import { leafPaths } from '../../table/schema.js';

/** The footer counts a column's values: one for each float of a vector, and one for each row that has none. */
async function readVectorLength(file: StampedFile, name: string): Promise<number | undefined> {
  const empty = file.stamp.skipped + file.stamp.failed;
  if (empty === file.rows) return undefined;
  return withFile(file, async ({ footer }) => {
    const leaf = footer.columns.flatMap(leafPaths).findIndex(([column]) => column.name === name);
    const values = sum(footer.groups, ({ chunks }) => chunks[leaf].values);
    return (values - empty) / (file.rows - empty);
  });
}

/** The length of the vectors in each of these files of the job that has some. */
export async function* storedVectorLengths(
  { plugin, columns }: Job,
  files: Iterable<StampedFile>,
): AsyncGenerator<number, undefined> {
  if (!plugin.vectorLength) return;
  for (const file of files) {
    const length = await readVectorLength(file, columns.results[0].name);
    if (length !== undefined) yield length;
  }
}

/** Throws unless the vectors in these files of the job have one length, which its new vectors must then have too. */
export async function checkStoredVectors(job: Job, files: Iterable<StampedFile>): Promise<void> {
  for await (const length of storedVectorLengths(job, files)) job.plugin.vectorLength?.checkStored(length);
}
