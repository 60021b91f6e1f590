// Spark 2, and later versions in their LEGACY mode, count days in the Julian calendar before 1582 and use other zone
// offsets before 1900. Spark tells such a file by these keys, in `DataSourceUtils.getRebaseSpec`.
import type { Value } from '../../common/value.js';
import type { Column, TableSchema } from '../../table/columns.js';
import { logicalTypeOf } from '../../table/logical-type.js';
import { leafOf, leafPaths, Physical, type SchemaNode } from '../../table/schema.js';
import { textAt } from './documents.js';
import { ConflictError, findValue, hasScalar, type Variant } from './variants.js';

export const SPARK_CALENDAR_KEYS = /^org\.apache\.spark\.(version|legacyDateTime|legacyINT96|timeZone)$/;

function calendarOf(schema: TableSchema, leaf: SchemaNode): string {
  const at = (key: string): string | undefined => textAt(schema, `org.apache.spark.${key}`);
  const [since, mark] = leaf.physical === Physical.int96 ? ['3.1.0', 'legacyINT96'] : ['3.0.0', 'legacyDateTime'];
  const version = at('version');
  const isLegacy = version !== undefined && (version < since || schema.metadata.has(`org.apache.spark.${mark}`));
  if (!isLegacy) return 'the Gregorian calendar';
  const zone = logicalTypeOf(leaf).kind === 'timestamp' && at('timeZone');
  return `Spark's legacy calendar${zone ? ` for ${zone}` : ''}`;
}

const isEarly = (value: Value): boolean =>
  typeof value === 'string' &&
  (/^[-\d]\d+-\d\d-\d\d$/.test(value) ? value < '1582-10-15' : /^[-\d]\d+-\d\d-\d\dT/.test(value) && value < '1900');

/** The table has the keys of its first part. Throws if a value would be another day or time under them. */
export async function checkCalendar(
  variants: readonly Variant[],
  first: Pick<Variant, 'schema' | 'parts'>,
): Promise<void> {
  for (const variant of variants) {
    const leaf = leafPaths(variant.column.node)
      .map(leafOf)
      .filter((each) => ['date', 'timestamp'].includes(logicalTypeOf(each).kind))
      .find((each) => calendarOf(variant.schema, each) !== calendarOf(first.schema, each));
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
