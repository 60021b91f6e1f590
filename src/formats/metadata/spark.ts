// Spark 2, and later versions in their LEGACY mode, count days in the Julian calendar before 1582 and use other zone
// offsets before 1900. Spark tells such a file by these keys, in `DataSourceUtils.getRebaseSpec`.
import { failure } from '../../common/errors.js';
import type { Value } from '../../common/value.js';
import type { Column, TableSchema } from '../../table/columns.js';
import { logicalTypeOf } from '../../table/logical-type.js';
import { leafOf, leafPaths, Physical, type SchemaNode } from '../../table/schema.js';
import type { FileMeta } from '../parquet/file-meta.js';
import { textAt } from './documents.js';
import { ConflictError, findValue, hasScalar, type Variant } from './variants.js';

export const SPARK_CALENDAR_KEYS = /^org\.apache\.spark\.(version|legacyDateTime|legacyINT96|timeZone)$/;

const GREGORIAN = 'the Gregorian calendar';

function calendarOf(schema: TableSchema, leaf: SchemaNode): string {
  const at = (key: string): string | undefined => textAt(schema, `org.apache.spark.${key}`);
  const [since, mark] = leaf.physical === Physical.int96 ? ['3.1.0', 'legacyINT96'] : ['3.0.0', 'legacyDateTime'];
  const version = at('version');
  const isLegacy = version !== undefined && (version < since || schema.metadata.has(`org.apache.spark.${mark}`));
  if (!isLegacy) return GREGORIAN;
  const zone = logicalTypeOf(leaf).kind === 'timestamp' && at('timeZone');
  return `Spark's legacy calendar${zone ? ` for ${zone}` : ''}`;
}

const isEarly = (value: Value): boolean =>
  typeof value === 'string' &&
  (/^[-\d]\d+-\d\d-\d\d$/.test(value) ? value < '1582-10-15' : /^[-\d]\d+-\d\d-\d\dT/.test(value) && value < '1900');

const timesIn = ({ node }: Column): SchemaNode[] =>
  leafPaths(node)
    .map(leafOf)
    .filter((each) => ['date', 'timestamp'].includes(logicalTypeOf(each).kind));

/** The keys by which Spark knows that a file's days are of the legacy calendar. None if they are not, or it has none. */
export function legacyCalendarKeys(schema: TableSchema): TableSchema['metadata'] {
  const isLegacy = schema.columns.flatMap(timesIn).some((leaf) => calendarOf(schema, leaf) !== GREGORIAN);
  return new Map([...schema.metadata].filter(([key]) => isLegacy && SPARK_CALENDAR_KEYS.test(key)));
}

/** The keys for one table of these parts. Where they differ, the part with values that are old enough to matter decides. */
export async function chooseCalendar(parts: readonly FileMeta[], table: string): Promise<TableSchema['metadata']> {
  const schemas = [...new Set(parts.map(({ schema }) => schema))];
  const calendarsOf = (schema: TableSchema): string =>
    String([...new Set(schema.columns.flatMap(timesIn).map((leaf) => calendarOf(schema, leaf)))].sort());
  if (schemas.every((schema) => legacyCalendarKeys(schema).size === 0)) return new Map();
  if (new Set(schemas.map(calendarsOf)).size === 1) return legacyCalendarKeys(schemas[0]);
  const variants = schemas.flatMap((schema) => {
    const alike = parts.filter((part) => part.schema === schema);
    return schema.columns.flatMap((column, position) =>
      timesIn(column).length > 0 ? { column, schema, position, parts: alike } : [],
    );
  });
  for (const variant of variants.filter(({ schema }) => legacyCalendarKeys(schema).size > 0)) {
    const early = await findValue(variant, (value) => hasScalar(value, isEarly));
    if (!early) continue;
    await checkCalendar(variants, { schema: variant.schema, parts: early.parts }).catch((error: unknown) => {
      if (!(error instanceof ConflictError)) throw error;
      throw failure(
        `${table} ${error.message}.`,
        'Have Spark write the table again, which gives all its files one calendar.',
      );
    });
    return legacyCalendarKeys(variant.schema);
  }
  return new Map();
}

/** The table has the keys of its first part. Throws if a value would be another day or time under them. */
export async function checkCalendar(
  variants: readonly Variant[],
  first: Pick<Variant, 'schema' | 'parts'>,
): Promise<void> {
  for (const variant of variants) {
    const leaf = timesIn(variant.column).find(
      (each) => calendarOf(variant.schema, each) !== calendarOf(first.schema, each),
    );
    const early = leaf && (await findValue(variant, (value) => hasScalar(value, isEarly)));
    if (early)
      throw new ConflictError(
        'has times before 1900, and follows',
        [calendarOf(first.schema, leaf), first],
        [calendarOf(variant.schema, leaf), early],
      );
  }
}

/** What the integers of an interval column count. */
export const intervalUnitOf = ({ sparkInterval }: Column): string | undefined =>
  sparkInterval && (/year|month/.test(sparkInterval) ? 'months' : 'microseconds');
