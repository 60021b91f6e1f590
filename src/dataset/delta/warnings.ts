import { labelColumnsOf } from '../../formats/metadata/hugging-face.js';
import { rangeNameOf } from '../../formats/metadata/range-index.js';
import { annotatedNode } from '../../table/arrow/annotate.js';
import { nameOf, type TableSchema } from '../../table/columns.js';
import { logicalTypeOf } from '../../table/logical-type.js';
import type { Sources } from '../sources.js';
import type { OutputRequest } from '../table-output.js';
import { rewrittenFiles } from './app-transactions.js';
import type { Snapshot } from './log.js';
import { type DeltaField, originOf, parseFields } from './schema.js';

interface Written {
  schema: TableSchema;
  fields: readonly DeltaField[];
  partitionColumns: readonly string[];
}

/** Says what a write will lose, or do otherwise than its user may expect. */
export function warnOfLosses(
  { schema, fields, partitionColumns }: Written,
  snapshot: Snapshot | undefined,
  { appended, context, target }: OutputRequest & { appended?: Sources },
): void {
  const used = partitionColumns.map((name) => name.toLowerCase());
  const unused = target.partitionBy?.find((name) => !used.includes(name.toLowerCase()));
  if (unused !== undefined)
    context.onNote?.(
      `${target.output} is not partitioned by "${unused}", since ${appended && snapshot ? 'an append keeps its partitions' : 'Delta cannot be by such a column'}.`,
    );
  const index = rangeNameOf(schema);
  if (index !== null)
    context.onWarning?.(`A Delta table cannot hold the pandas index "${index}". To keep it, name it in --columns.`);
  for (const column of schema.columns.filter((each) => logicalTypeOf(annotatedNode(each)).kind === 'period'))
    context.onWarning?.(`Delta has no periods, so "${nameOf(column)}" holds the numbers that pandas stores for them.`);
  for (const name of labelColumnsOf(schema))
    context.onWarning?.(
      `Delta has no ClassLabel, so "${name}" holds only its numbers, which other files may use for other names.`,
    );
  const rewritten = appended && rewrittenFiles(snapshot, appended);
  if (rewritten)
    context.onWarning?.(`Other content was appended from the place of ${rewritten} before. All rows are added as new.`);
  const theirs = appended && snapshot ? parseFields(snapshot.metadata.schemaString) : [];
  for (const field of theirs.filter(originOf))
    if (originOf(field) !== originOf(fields.find(({ name }) => name === field.name)))
      context.onWarning?.(`The table's vectors in "${field.name}" were made with other settings than the new ones.`);
  const odd = fields.find(({ name }) => /[ ,;{}()\n\t=]/.test(name));
  if (odd && !snapshot)
    context.onWarning?.(`Spark will not write to a Delta table with a column named like "${odd.name}".`);
}
