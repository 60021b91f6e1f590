import { usageError } from '../common/errors.js';
import { formatList } from '../common/format.js';
import { type Flags, parseOptions } from '../common/options.js';
import { openInputs } from '../dataset/inputs.js';
import type { Row } from '../engine/plugin.js';
import { withCommandContext } from '../job/context.js';
import { queryOptions, searchOptions } from '../options.js';
import { parseOrigin, type VectorOrigin } from '../plugins/embed/vector-origin.js';
import { selectRows } from '../stages/bucketize/select.js';
import { embedQuery, isLocalModel } from '../stages/search/query.js';
import { readRows } from '../stages/search/read-rows.js';
import { searchTable } from '../stages/search/threads.js';
import { EMBEDDING_KEY } from '../table/arrow/fields.js';
import { type Batch, sideBySide } from '../table/batch.js';
import { type Column, findClash, findColumns, nameOf, typeOf } from '../table/columns.js';
import { scalarNode } from '../table/schema-nodes.js';
import { batchFromValues } from '../table/shred.js';
import { rowsIn } from '../table/values.js';
import { inputsOf, parseCallOptions } from './call-options.js';

export interface SearchResult {
  /** The column of vectors, and the model that embedded the query. */
  column: string;
  model: string;
  /** The vectors that were compared with it. */
  searched: number;
  /** The nearest rows, best first. `score` is the cosine similarity. */
  matches: Array<{ score: number; row: Row }>;
}

/** A result with its rows as they are stored. `reads` are the columns that were embedded. */
export type Found = Omit<SearchResult, 'matches'> & { scores: number[]; batch: Batch; reads: readonly string[] };

const holdsVectors = (column: Column): boolean => /^list<float\d+>$/.test(typeOf(column));

const originOf = ({ arrowField }: Column): VectorOrigin | undefined =>
  parseOrigin(arrowField?.metadata.get(EMBEDDING_KEY));

function findVectors(columns: readonly Column[], name: string | undefined): number {
  const all = columns.filter(holdsVectors);
  const recorded = all.filter(originOf);
  const choices = name ? [columns[findColumns(columns, [name], '--column')[0]]] : recorded.length > 0 ? recorded : all;
  if (choices.length === 1 && holdsVectors(choices[0])) return columns.indexOf(choices[0]);
  if (all.length === 0) throw usageError('The table has no column of vectors.', 'Add one with `bucketline run embed`.');
  throw usageError(
    name
      ? `--column: "${name}" holds ${typeOf(choices[0])}, not vectors.`
      : 'The table has several columns of vectors.',
    `Give --column one of ${formatList(all.map(nameOf))}.`,
  );
}

export async function findMatches(given: { input: unknown; query: unknown }): Promise<Found> {
  const { options, hooks } = parseCallOptions(searchOptions, given, ['input', 'query', ...Object.keys(queryOptions)]);
  const forQuery = { options: parseOptions(queryOptions, given), given: given as Flags };
  const { query } = given;
  if (typeof query !== 'string' || !query.trim())
    throw usageError('The query is empty.', 'Give the text to search for.');
  return withCommandContext(undefined, hooks, async (context) => {
    const work = { ...hooks, scratch: context.scratch };
    const table = await openInputs(inputsOf(given), options, work);
    const { columns } = table.schema;
    const position = findVectors(columns, options.column);
    const [column, origin] = [nameOf(columns[position]), originOf(columns[position])];
    const shown = options.columns
      ? findColumns(columns, options.columns, '--columns')
      : [...columns.keys()].filter((at) => !holdsVectors(columns[at]) && nameOf(columns[at]) !== `${column}_error`);
    const { where, top } = options;
    const chosen = where ? await selectRows(table, { where }, { ...hooks, scratch: await work.scratch() }) : undefined;

    const embedding = embedQuery(query, { origin, column }, forQuery, context);
    // A local model has given its memory back before the search takes any.
    if (isLocalModel(forQuery.options.model ?? origin?.model ?? '')) await embedding;
    const asked = embedding.then(({ vector }) => ({ vector, top }));
    const { matches, searched } = await searchTable(table, { position, chosen }, asked, hooks);
    const { model } = await embedding;
    const batch = await readRows(
      table,
      shown,
      matches.map(({ row }) => row),
    );
    return { column, model, searched, batch, scores: matches.map(({ score }) => score), reads: origin?.reads ?? [] };
  });
}

export function toResult({ column, model, searched, scores, batch }: Found): SearchResult {
  return { column, model, searched, matches: rowsIn(batch).map((row, index) => ({ score: scores[index], row })) };
}

/** The rows with their scores in a first column, whose name is `score` unless the table has that. */
export function withScores({ batch, scores }: Found): Batch {
  let name = 'score';
  while (findClash(batch.columns, name) >= 0) name = `_${name}`;
  return sideBySide(
    batchFromValues([{ node: scalarNode(name, 'float32') }], [scores.map(Math.fround)], scores.length),
    batch,
  );
}
