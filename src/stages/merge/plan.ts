import { usageError } from '../../common/errors.js';
import type { Dataset } from '../../dataset/dataset.js';
import { withColumns } from '../../formats/metadata/metadata.js';
import { TableReader } from '../../formats/parquet/table-reader.js';
import { type Column, findClash, findColumns, nameOf, type TableSchema } from '../../table/columns.js';

export interface MergePlan {
  schema: TableSchema;
  /** The datasets that give a column. There is at least one. */
  sources: Array<{ dataset: Dataset; reader: TableReader }>;
  /** Puts what the sources read into the order of `schema`. */
  combine<T>(bySource: ReadonlyArray<readonly T[]>): T[];
}

/** Columns that all datasets got from the same place are taken once. The others stand side by side. */
export function planMerge(datasets: readonly Dataset[], drop: readonly string[]): MergePlan {
  const [first] = datasets;
  const unrelated = datasets.find((dataset) => dataset.origin !== first.origin);
  if (unrelated)
    throw usageError(
      `${first.folder} and ${unrelated.folder} were not made from the same buckets, so their rows need not line up.`,
      'Enrich both from one folder of buckets. To put tables one after another, give them to `bucketline bucketize`.',
    );
  const everything = datasets.flatMap((dataset) => dataset.schema.columns);
  const distinct = everything.filter(
    (column, index) => everything.findIndex((each) => nameOf(each) === nameOf(column)) === index,
  );
  const dropped = findColumns(distinct, drop, '--drop').map((position) => nameOf(distinct[position]));

  const picks: Array<{ column: Column; dataset: Dataset; position: number }> = [];
  for (const dataset of datasets) {
    const earlier = picks.map((pick) => pick.column);
    for (const [position, column] of dataset.schema.columns.entries()) {
      const name = nameOf(column);
      if (dropped.includes(name)) continue;
      const clash = picks[findClash(earlier, name)];
      if (!clash) picks.push({ column, dataset, position });
      else if (clash.dataset.madeBy.get(nameOf(clash.column)) !== dataset.madeBy.get(name)) {
        throw usageError(
          `${clash.dataset.folder} and ${dataset.folder} have different columns named "${name}".`,
          'Enrich one of them again with --as, which the cache makes free.',
        );
      }
    }
  }
  if (picks.length === 0) throw usageError('--drop leaves no column.', 'Keep at least one.');
  const trailing = first.partitions
    .filter(({ position }) => position === undefined)
    .map(({ column }) => nameOf(column));
  picks.sort((a, b) => Number(trailing.includes(nameOf(a.column))) - Number(trailing.includes(nameOf(b.column))));

  const used = datasets.filter(
    (dataset, index) => datasets.indexOf(dataset) === index && picks.some((pick) => pick.dataset === dataset),
  );
  const picksOf = (dataset: Dataset): typeof picks => picks.filter((pick) => pick.dataset === dataset);
  const places = picks.map((pick) => [used.indexOf(pick.dataset), picksOf(pick.dataset).indexOf(pick)]);
  return {
    schema: withColumns(
      first.schema,
      picks.map((pick) => pick.column),
    ),
    sources: used.map((dataset) => ({
      dataset,
      reader: new TableReader(
        dataset.schema,
        picksOf(dataset).map((pick) => pick.position),
      ),
    })),
    combine: (bySource) => places.map(([source, index]) => bySource[source][index]),
  };
}
