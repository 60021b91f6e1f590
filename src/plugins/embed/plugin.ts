import { Field, Float32, List } from 'apache-arrow';
import { usageError } from '../../common/errors.js';
import type { Parsed } from '../../common/options.js';
import type { Plugin, Row } from '../../engine/plugin.js';
import { keyWith } from '../attach/attachment.js';
import { Attachments, attachFromReference } from '../attach/attachments.js';
import type { BuiltInPlugin } from '../built-in-plugin.js';
import type { LoadContext, PlanContext, PluginPlan, TableInfo } from '../definition.js';
import { commandReference } from '../exec/reference.js';
import { modelReference } from '../providers/model-reference.js';
import { templateOrFileReference } from '../template.js';
import { type Embedding, type EmbedInput, filesIn, textIn } from './backend.js';
import { chooseBackend } from './choose-backend.js';
import type { embedOptions } from './options.js';
import { recordOrigin } from './record-origin.js';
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

const MODELS_FOR_IMAGES = 'Choose cohere:embed-v4.0, voyage:voyage-multimodal-3.5 or gemini:gemini-embedding-2.';

export async function plan(options: Options, table: TableInfo, { hooks }: PlanContext): Promise<PluginPlan> {
  const { load: loadBackend, media } = await chooseBackend(options);
  const text = await planText(options, table, hooks);
  const attached = await Attachments.plan(options, table, media, MODELS_FOR_IMAGES);
  if (attached && media?.takesNoText && text.reads.length > 0)
    throw usageError(
      `${options.model} embeds an image or a text, and not both as one.`,
      `Leave out the text. ${MODELS_FOR_IMAGES}`,
    );
  const shape = {
    reads: [...text.reads, ...(attached?.reads ?? [])],
    // A plain list, because pyarrow cannot read a fixed-size one that holds nulls.
    adds: [{ name: 'embedding', type: new List(new Field('element', new Float32(), true)) }],
    drops: text.drops,
  };

  async function load(context: LoadContext): Promise<BuiltInPlugin<EmbedInput, Embedding>> {
    const { needsScaling, origin, ...backend } = await loadBackend({ ...context, secrets: text.secrets, attached });
    async function withFiles(row: Row): Promise<EmbedInput | null> {
      const attachments = (await attached?.of(row, context.signal)) ?? [];
      return attachments.length > 0 ? { text: text.of(row) ?? '', attachments } : text.of(row);
    }
    return {
      name: 'embed',
      ...shape,
      ...backend,
      settings: { ...(await text.settings()), attach: attached?.settings },
      readsFiles: attached?.readsFiles,
      textModel: backend.textModel && { ...backend.textModel, textOf: (row) => text.of(row) ?? '' },
      columnMetadata: recordOrigin(options, { ...origin, reads: [...new Set(shape.reads)], start: text.start }),
      codec,
      input: attached ? withFiles : text.of,
      cacheKey: attached && ((input) => keyWith(textIn(input), filesIn(input))),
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
  attachFrom: attachFromReference,
};
