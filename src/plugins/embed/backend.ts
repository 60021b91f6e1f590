import type { BuiltInPlugin } from '../built-in-plugin.js';
import type { LoadContext } from '../definition.js';
import type { InputType } from '../providers/options.js';

export interface Embedding {
  vector: Float32Array;
  /** The text was longer than the model's window. */
  truncated?: boolean;
}

/** The part of the embed plugin that depends on where the model runs. */
export type Backend = Pick<
  BuiltInPlugin<string, Embedding>,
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
  /** Its vectors have to be scaled to length 1. */
  needsScaling?: boolean;
};

export interface BackendContext extends LoadContext {
  /** What the texts may hold and no message may show. */
  secrets?: readonly string[];
}

export interface BackendOptions extends LoadContext {
  /** What follows `provider:` in `--model`. */
  model: string;
  baseUrl?: string;
  dimensions?: number;
  inputType?: InputType;
}
