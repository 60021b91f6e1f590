import { Field, Int32, Utf8 } from 'apache-arrow';
import { usageError } from '../../common/errors.js';
import { formatList } from '../../common/format.js';
import { flagOf, type Parsed } from '../../common/options.js';
import { withColumns } from '../../formats/metadata/metadata.js';
import type { Job } from '../../job/job.js';
import type { chunkOptions, rowOptions } from '../../options.js';
import type { TextModel } from '../../plugins/text-model.js';
import { type Column, findClash, findColumns, nameOf, type TableSchema, typeOf } from '../../table/columns.js';
import { scalarNode } from '../../table/schema-nodes.js';

export type ChunkSettings = Parsed<typeof chunkOptions> & {
  /** The model that the pieces are for. `id` changes with it, and `reads` are the columns of its template. */
  chunkModel?: TextModel & { id: string; reads: readonly string[] };
};

export const chunkModelOf = ({ plugin, columns, untypedId }: Job): ChunkSettings['chunkModel'] =>
  plugin.textModel && { ...plugin.textModel, id: untypedId, reads: columns.reads };

export interface ChunkPlan {
  /** The input's columns in their places, and then the new ones. */
  schema: TableSchema;
  /** The positions of the piece, its number, its start and its end. */
  made: [number, number, number, number];
}

const SUFFIXES = ['chunk', 'start', 'end'];

const integerColumn = (name: string): Column => ({
  node: scalarNode(name, 'int32'),
  arrowField: new Field(name, new Int32(), true),
});

function findTextColumn({ columns }: TableSchema, name: string): number {
  const [position] = findColumns(columns, [name], '--chunk');
  const type = typeOf(columns[position]);
  if (type === 'string') return position;
  const texts = columns.filter((column) => typeOf(column) === 'string').map(nameOf);
  throw usageError(
    `--chunk: the column "${nameOf(columns[position])}" holds ${type}, not text.`,
    texts.length > 0 ? `The text columns are: ${formatList(texts, 20)}.` : 'Cast it to text in a pipeline step.',
  );
}

/** Undefined without `--chunk`. Refuses options that do not fit the table. */
export function planChunks(
  input: TableSchema,
  options: ChunkSettings & Pick<Parsed<typeof rowOptions>, 'columns'>,
): ChunkPlan | undefined {
  const { chunk, chunkSize, chunkOverlap = 0 } = options;
  if (chunk === undefined) {
    const lone = (['chunkSize', 'chunkOverlap'] as const).find((key) => options[key] !== undefined);
    if (lone) throw usageError(`${flagOf(lone)} has no use without --chunk.`, 'Name the text column with --chunk.');
    return undefined;
  }
  if (chunkSize !== undefined && chunkOverlap >= chunkSize)
    throw usageError('--chunk-overlap is not less than --chunk-size.', 'A tenth to a fifth of the size is usual.');
  const position = findTextColumn(input, chunk);
  const name = nameOf(input.columns[position]);
  const columns = [...input.columns];
  columns[position] = { node: scalarNode(name, 'string'), arrowField: new Field(name, new Utf8(), true) };
  const [number, start, end] = SUFFIXES.map((suffix) => {
    const added = `${name}_${suffix}`;
    const clash = findClash(columns, added);
    if (clash >= 0 && (options.columns?.some((kept) => kept.toLowerCase() === added.toLowerCase()) ?? true))
      throw usageError(`--chunk would add the column "${added}", which the input has.`, 'Leave it out with --columns.');
    const place = clash < 0 ? columns.length : clash;
    columns[place] = integerColumn(added);
    return place;
  });
  return { schema: withColumns(input, columns), made: [position, number, start, end] };
}

/** The names of the three columns of numbers, which `--columns` need not list. */
export const addedByChunks = (plan: ChunkPlan | undefined): string[] =>
  plan?.made.slice(1).map((position) => nameOf(plan.schema.columns[position])) ?? [];
