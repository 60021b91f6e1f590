import { Field, Float32, List } from 'apache-arrow';
import { usageError } from '../../common/errors.js';
import { formatList } from '../../common/format.js';
import type { Parsed } from '../../common/options.js';
import { TEXT_COLUMN, textMaker } from '../../common/text.js';
import type { Plugin } from '../../engine/plugin.js';
import type { BuiltInPlugin } from '../built-in-plugin.js';
import type { ColumnInfo, LoadContext, PluginPlan, TableInfo } from '../definition.js';
import { commandReference } from '../exec/reference.js';
import { modelReference } from '../providers/model-reference.js';
import type { Embedding } from './backend.js';
import { chooseBackend } from './choose-backend.js';
import type { embedOptions } from './options.js';
import { withUnitLength } from './vectors.js';

type Options = Parsed<typeof embedOptions>;

/** Little-endian floats, and one byte more if the text was cut. */
const codec: NonNullable<Plugin<string, Embedding>['codec']> = {
  encode({ vector, truncated }) {
    const bytes = new Uint8Array(vector.buffer, vector.byteOffset, vector.byteLength);
    return truncated ? Buffer.concat([bytes, Uint8Array.of(1)]) : bytes;
  },
  decode(stored) {
    const bytes = stored.byteOffset % 4 === 0 ? stored : new Uint8Array(stored);
    return {
      vector: new Float32Array(bytes.buffer, bytes.byteOffset, bytes.length >> 2),
      truncated: bytes.length % 4 === 1,
    };
  },
};

function textColumns({ text }: Options, table: TableInfo): ColumnInfo[] {
  if (text) return text.map((name) => table.find(name, '--text'));
  const stored = table.columns.find((column) => column.name === TEXT_COLUMN);
  if (stored) return [stored];
  const texts = table.columns.filter((column) => column.type === 'string').map((column) => column.name);
  const choices = texts.length > 0 ? ` The text columns are: ${formatList(texts, 20)}.` : '';
  throw usageError('--text is missing.', `Name the columns to embed, such as --text ${texts[0] ?? 'name'}.${choices}`);
}

export async function plan(options: Options, table: TableInfo): Promise<PluginPlan> {
  const loadBackend = await chooseBackend(options);
  const columns = textColumns(options, table);
  const makeText = textMaker(columns, options);
  const shape = {
    reads: columns.map((column) => column.name),
    // A plain list, because pyarrow cannot read a fixed-size one that holds nulls.
    adds: [{ name: 'embedding', type: new List(new Field('element', new Float32(), true)) }],
    drops: options.text ? [] : [TEXT_COLUMN],
  };

  async function load(context: LoadContext): Promise<BuiltInPlugin<string, Embedding>> {
    const { separator, maxChars } = options;
    const { needsScaling, ...backend } = await loadBackend(context);
    // The job's id lists each column only once, so the full list is added if one is repeated.
    const text = new Set(shape.reads).size < shape.reads.length ? shape.reads : undefined;
    return {
      name: 'embed',
      ...shape,
      ...backend,
      settings: { separator, maxChars, text },
      codec,
      input(row) {
        const text = makeText(row);
        return text?.trim() ? text : null;
      },
      values({ vector }) {
        backend.vectorLength?.checkStored(vector.length);
        return [needsScaling ? withUnitLength(vector) : vector];
      },
      correctCells: needsScaling ? ([vector]) => [withUnitLength(vector as Float32Array)] : undefined,
      isTruncated: ({ truncated }) => truncated ?? false,
    };
  }
  return { ...shape, load };
}

export const references = { model: modelReference('embeddings'), keyCommand: commandReference };
