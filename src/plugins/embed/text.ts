// The text of a row: some columns joined, or a template filled in.

import { usageError } from '../../common/errors.js';
import { formatList } from '../../common/format.js';
import type { Hooks } from '../../common/hooks.js';
import type { Parsed } from '../../common/options.js';
import { clip, TEXT_COLUMN, textMaker } from '../../common/text.js';
import type { Row } from '../../engine/plugin.js';
import { cellText, columnsOfCells, isBlank } from '../cells.js';
import type { ColumnInfo, TableInfo } from '../definition.js';
import { namesNoColumn, warnOfSingleBraces } from '../likely-slips.js';
import { hashSecret } from '../secrets/credentials.js';
import { columnsIn, inlineOrFile, parseTemplate, requireVariables, variablesIn } from '../template.js';
import type { embedOptions } from './options.js';

type Options = Parsed<typeof embedOptions>;

export interface RowText {
  reads: string[];
  drops: string[];
  /** The values of the template's variables. */
  secrets: string[];
  /** The words that every text starts with. */
  start?: string;
  /** What the job's id needs besides `reads`. */
  settings(): Promise<object>;
  /** Null for a row that has nothing to embed. */
  of(row: Row): string | null;
}

function textColumns({ text }: Options, table: TableInfo): ColumnInfo[] {
  const names = text ?? (table.chunkColumn === undefined ? undefined : [table.chunkColumn]);
  if (names) return names.map((name) => table.find(name, '--text'));
  const stored = table.columns.find((column) => column.name === TEXT_COLUMN);
  if (stored) return [stored];
  const texts = table.columns.filter((column) => column.type === 'string').map((column) => column.name);
  const choices = texts.length > 0 ? ` The text columns are: ${formatList(texts, 20)}.` : '';
  throw usageError('--text is missing.', `Name the columns to embed, such as --text ${texts[0] ?? 'name'}.${choices}`);
}

function joinedText(options: Options, table: TableInfo): RowText {
  const { separator, maxChars } = options;
  const columns = textColumns(options, table);
  const makeText = textMaker(columns, options);
  const reads = columns.map((column) => column.name);
  return {
    reads,
    drops: (options.text ?? table.chunkColumn) === undefined ? [TEXT_COLUMN] : [],
    secrets: [],
    // The job's id lists each column only once, so the full list is added if one is repeated.
    settings: async () => ({ separator, maxChars, text: new Set(reads).size < reads.length ? reads : undefined }),
    of(row) {
      const text = makeText(row);
      return text?.trim() ? text : null;
    },
  };
}

async function templateText(
  given: string,
  { text, maxChars }: Options,
  table: TableInfo,
  hooks: Hooks,
): Promise<RowText> {
  if (text) throw usageError('--text and --template both give the text.', 'Give one of them.');
  const template = parseTemplate(await inlineOrFile(given, '--template'), '--template', table);
  const cells = columnsIn(template);
  if (cells.length === 0) throw namesNoColumn('--template', [template], table);
  warnOfSingleBraces([template], table, hooks);
  requireVariables(variablesIn(template));
  const secrets = variablesIn(template).map(({ value }) => value);
  const outline = template.map((part) => (typeof part === 'string' ? part : 'column' in part ? part.column.path : 0));
  const fill = (row: Row): string =>
    template
      .map((part) =>
        typeof part === 'string' ? part : 'column' in part ? cellText(row, part.column) : 'value' in part && part.value,
      )
      .join('');
  return {
    reads: columnsOfCells(cells),
    drops: [],
    secrets,
    start: template[0] as string,
    settings: async () => ({
      maxChars,
      template: outline,
      variables: secrets.length > 0 ? await hashSecret(JSON.stringify(secrets), 'template') : undefined,
    }),
    of: (row) => (isBlank(row, cells) ? null : clip(fill(row), maxChars)),
  };
}

const NO_TEXT: RowText = { reads: [], drops: [], secrets: [], settings: async () => ({}), of: () => null };

export async function planText(options: Options, table: TableInfo, hooks: Hooks): Promise<RowText> {
  if (options.template !== undefined) return templateText(options.template, options, table, hooks);
  return options.attach && (options.text ?? table.chunkColumn) === undefined ? NO_TEXT : joinedText(options, table);
}
