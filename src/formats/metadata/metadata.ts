// A footer's metadata is passed on as it is, unless it would no longer be true.

import { formatList } from '../../common/format.js';
import { type Column, nameOf, type TableSchema } from '../../table/columns.js';
import { textAt, withText } from './documents.js';
import { GEO, mergeGeo, withoutGeoColumns } from './geo.js';
import { HUGGING_FACE, mergeFeatures, withFeaturesOf } from './hugging-face.js';
import { mergePandas, withoutPandasColumns } from './pandas.js';
import { PANDAS } from './pandas-document.js';
import { SPARK_CALENDAR_KEYS } from './spark.js';
import type { MergedColumn } from './variants.js';

/** The schema of buckets with some of its columns. Features stay, since `datasets` passes over those of absent columns. */
export function withBucketColumns(schema: TableSchema, columns: readonly Column[]): TableSchema {
  const gone = schema.columns.filter((column) => !columns.includes(column)).map(nameOf);
  if (gone.length === 0) return { ...schema, columns };
  return withoutGeoColumns(withoutPandasColumns({ ...schema, columns }, gone), gone);
}

/** The schema with other columns. The metadata forgets those that have gone or been replaced. */
export function withColumns(schema: TableSchema, columns: readonly Column[]): TableSchema {
  const staying = columns.filter((column) => schema.columns.includes(column));
  return withFeaturesOf(withBucketColumns(schema, columns), staying.map(nameOf));
}

/** `schema` has the metadata of the first of `sources`. The result has what holds for the rows of them all. */
export function mergeMetadata(
  schema: TableSchema,
  columns: readonly MergedColumn[],
  sources: readonly TableSchema[],
  onWarning?: (message: string) => void,
): TableSchema {
  const bytesAt = (source: TableSchema, key: string): Uint8Array =>
    source.metadata.get(key) ?? Buffer.from(textAt(source, key) ?? '');
  const isShared = (key: string): boolean =>
    sources.every((source) => Buffer.compare(bytesAt(source, key), bytesAt(schema, key)) === 0);
  const keys = new Set(
    sources.flatMap((source) => [...source.metadata.keys(), ...(source.arrowMetadata?.keys() ?? [])]),
  );
  const differing = [...keys].filter(
    (key) => ![PANDAS, GEO, HUGGING_FACE].includes(key) && !SPARK_CALENDAR_KEYS.test(key) && !isShared(key),
  );
  if (differing.length > 0)
    onWarning?.(
      `Metadata that is not the same in all files is left out: ${formatList(differing.map((key) => JSON.stringify(key)))}.`,
    );
  const shared = differing.reduce((left, key) => withText(left, key, undefined), schema);
  return mergeFeatures(mergeGeo(mergePandas(shared, columns, sources), columns), columns);
}
