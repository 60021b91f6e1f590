import { Field, Float32, List } from 'apache-arrow';
import { usageError } from '../../common/errors.js';
import { formatList } from '../../common/format.js';
import { didYouMean } from '../../common/nearest.js';
import type { Parsed } from '../../common/options.js';
import { TEXT_COLUMN, textMaker } from '../../common/text.js';
import type { Plugin } from '../../engine/plugin.js';
import type { ColumnInfo, LoadContext, PluginPlan, TableInfo } from '../definition.js';
import type { Backend, BackendOptions, Embedding } from './backend.js';
import type { embedOptions } from './definition.js';

type Options = Parsed<typeof embedOptions>;

const backends: Record<string, (options: BackendOptions) => Promise<Backend>> = {
  local: async (options) => (await import('./local/backend.js')).localBackend(options),
  openai: async (options) => (await import('./openai.js')).openaiBackend(options),
};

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

function splitModel(model: string): { provider: string; name: string } {
  const [, provider, name] = /^([^:]*):(.+)$/s.exec(model) ?? [];
  const known = Object.keys(backends);
  if (!name) {
    const guess = model.startsWith('text-embedding') ? 'openai' : 'local';
    const remedy = model.endsWith(':') ? 'Add the name after the colon.' : `Write it as ${guess}:${model}.`;
    throw usageError(`--model "${model}" is not of the form provider:name.`, remedy);
  }
  if (known.includes(provider)) return { provider, name };
  throw usageError(
    `--model: there is no provider "${provider}".`,
    `${didYouMean(provider, known)}The providers are: ${known.join(', ')}. For a compatible server, use openai:<name> and --base-url.`,
  );
}

function textColumns({ text }: Options, table: TableInfo): ColumnInfo[] {
  if (text) return text.map((name) => table.find(name, '--text'));
  const stored = table.columns.find((column) => column.name === TEXT_COLUMN);
  if (stored) return [stored];
  const texts = table.columns.filter((column) => column.type === 'string').map((column) => column.name);
  const choices = texts.length > 0 ? ` The text columns are: ${formatList(texts, 20)}.` : '';
  throw usageError('--text is missing.', `Name the columns to embed, such as --text ${texts[0] ?? 'name'}.${choices}`);
}

export function planEmbed(options: Options, table: TableInfo): PluginPlan {
  const { provider, name } = splitModel(options.model);
  const columns = textColumns(options, table);
  const makeText = textMaker(columns, options);
  const shape = {
    reads: columns.map((column) => column.name),
    // A plain list, because pyarrow cannot read a fixed-size one that holds nulls.
    adds: [{ name: 'embedding', type: new List(new Field('element', new Float32(), true)) }],
    drops: options.text ? [] : [TEXT_COLUMN],
  };

  async function load(context: LoadContext): Promise<Plugin<string, Embedding>> {
    const { baseUrl, dimensions, separator, maxChars } = options;
    return {
      name: 'embed',
      ...shape,
      ...(await backends[provider]({ ...context, model: name, baseUrl, dimensions })),
      settings: { separator, maxChars },
      codec,
      input(row) {
        const text = makeText(row);
        return text?.trim() ? text : null;
      },
      values: ({ vector }) => [vector],
      isTruncated: ({ truncated }) => truncated ?? false,
    };
  }
  return { ...shape, load };
}
