import type { Hooks } from '../../common/hooks.js';
import type { BuiltInPlugin } from '../built-in-plugin.js';

export interface Embedding {
  vector: Float32Array;
  /** The text was longer than the model's window. */
  truncated?: boolean;
}

/** The part of the embed plugin that depends on where the model runs. */
export type Backend = Pick<
  BuiltInPlugin<string, Embedding>,
  'identity' | 'secrets' | 'vectorLength' | 'label' | 'batch' | 'local' | 'meter' | 'call' | 'preview' | 'close'
>;

export interface BackendOptions extends Hooks {
  /** What follows `provider:` in `--model`. */
  model: string;
  baseUrl?: string;
  dimensions?: number;
  /** Nothing may be sent, downloaded or written, and `call` will not be used. */
  dryRun: boolean;
}
