import { Field, Float32, List } from 'apache-arrow';
import type { Parsed } from '../../common/options.js';
import type { Plugin } from '../../engine/plugin.js';
import type { BuiltInPlugin } from '../built-in-plugin.js';
import type { LoadContext, PluginPlan, TableInfo } from '../definition.js';
import { commandReference } from '../exec/reference.js';
import { modelReference } from '../providers/model-reference.js';
import { templateOrFileReference } from '../template.js';
import type { Embedding } from './backend.js';
import { chooseBackend } from './choose-backend.js';
import type { embedOptions } from './options.js';
import { planText } from './text.js';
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

export async function plan(options: Options, table: TableInfo): Promise<PluginPlan> {
  const loadBackend = await chooseBackend(options);
  const text = await planText(options, table);
  const shape = {
    reads: text.reads,
    // A plain list, because pyarrow cannot read a fixed-size one that holds nulls.
    adds: [{ name: 'embedding', type: new List(new Field('element', new Float32(), true)) }],
    drops: text.drops,
  };

  async function load(context: LoadContext): Promise<BuiltInPlugin<string, Embedding>> {
    const { needsScaling, ...backend } = await loadBackend({ ...context, secrets: text.secrets });
    return {
      name: 'embed',
      ...shape,
      ...backend,
      settings: await text.settings(),
      textModel: backend.textModel && { ...backend.textModel, textOf: (row) => text.of(row) ?? '' },
      codec,
      input: text.of,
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

export const references = {
  model: modelReference('embeddings'),
  keyCommand: commandReference,
  template: templateOrFileReference('--template'),
};
