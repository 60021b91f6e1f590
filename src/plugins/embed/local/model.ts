import { type BucketlineError, failure, messageOf } from '../../../common/errors.js';

export const TOKENIZER_FILE = 'tokenizer.json';

/** Small files that say how to use the network. A model may lack any of them. */
export const CONFIG_FILES = {
  network: 'config.json',
  tokenizer: 'tokenizer_config.json',
  modules: 'modules.json',
  pooling: '1_Pooling/config.json',
  transformer: 'sentence_bert_config.json',
  prompts: 'config_sentence_transformers.json',
} as const;

/** Where exporters put the fp32 network, in order of preference. */
export const GRAPH_FILES = ['onnx/model.onnx', 'model.onnx'];

/** The file in which a large network keeps its weights. */
export const externalWeightsOf = (graph: string): string => `${graph}_data`;

export const EXPORT_REMEDY =
  'Use a model that has been exported to ONNX, such as Xenova/all-MiniLM-L6-v2, or export this one with ' +
  '`optimum-cli export onnx` and name the folder in --model local:<folder>.';

/** A model whose files are on this machine. File names are relative to `folder`. */
export interface Model {
  /** As the user gave it. */
  name: string;
  folder: string;
  graph: string;
  externalWeights?: string;
  /** What to do if a file turns out to be damaged. */
  repair: string;
}

/** The files that a model cannot do without and that `has` does not find, ready to be put in a sentence. */
export function missingFiles(has: (file: string) => boolean): string | undefined {
  const missing = [];
  if (!GRAPH_FILES.some(has)) missing.push(`no ONNX file (${GRAPH_FILES.join(' or ')})`);
  if (!has(TOKENIZER_FILE)) missing.push(`no ${TOKENIZER_FILE}`);
  return missing.join(' and ') || undefined;
}

export function damagedFile(model: Model, file: string, reason: string, cause?: unknown): BucketlineError {
  return failure(`${file} of the model ${model.name} is damaged: ${reason}.`, model.repair, cause);
}

/** For a file that a library turned down, which may be damaged or may use something that the library lacks. */
export function unloadableFile(model: Model, file: string, cause: unknown): BucketlineError {
  const reason = messageOf(cause)
    .replace(/\s+/g, ' ')
    .replace(/\.? ?$/, '');
  return failure(
    `Cannot load ${file} of the model ${model.name}: ${reason}.`,
    `${model.repair} If that does not help, choose another model.`,
    cause,
  );
}

export function unreadableFile(model: Model, file: string, cause: unknown): BucketlineError {
  return failure(
    `Cannot read ${file} of the model ${model.name}: ${messageOf(cause)}.`,
    `Check the permissions of ${model.folder}.`,
    cause,
  );
}
