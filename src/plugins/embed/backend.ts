import type { Attachment } from '../attach/attachment.js';
import type { Attachments } from '../attach/attachments.js';
import type { BuiltInPlugin } from '../built-in-plugin.js';
import type { LoadContext } from '../definition.js';
import type { InputType } from '../providers/options.js';
import type { VectorOrigin } from './vector-origin.js';

export interface Embedding {
  vector: Float32Array;
  /** The text was longer than the model's window. */
  truncated?: boolean;
}

/** A text, or with `--attach` some files and a text that may be empty. */
export type EmbedInput = string | { text: string; attachments: readonly Attachment[] };

export const textIn = (input: EmbedInput): string => (typeof input === 'string' ? input : input.text);

export const filesIn = (input: EmbedInput): readonly Attachment[] =>
  typeof input === 'string' ? [] : input.attachments;

/** The part of the embed plugin that depends on where the model runs. */
export type Backend<Input = string> = Pick<
  BuiltInPlugin<Input, Embedding>,
  | 'identity'
  | 'service'
  | 'secrets'
  | 'vectorLength'
  | 'label'
  | 'batch'
  | 'local'
  | 'meter'
  | 'call'
  | 'preview'
  | 'close'
  | 'batchApi'
  | 'legacy'
  | 'textModel'
> & {
  /** For the record of what made the vectors. */
  origin?: Pick<VectorOrigin, 'server' | 'files'>;
  /** Its vectors have to be scaled to length 1. */
  needsScaling?: boolean;
};

export interface BackendContext extends LoadContext {
  /** What the texts may hold and no message may show. */
  secrets?: readonly string[];
  attached?: Attachments;
}

export interface BackendOptions extends LoadContext {
  /** What follows `provider:` in `--model`. */
  model: string;
  baseUrl?: string;
  dimensions?: number;
  inputType?: InputType;
}
