import { posix } from 'node:path';
import { z } from 'zod';
import { type BucketlineError, usageError } from '../../../common/errors.js';
import type { InputType } from '../../providers/options.js';
import type { BackendOptions } from '../backend.js';
import { CONFIG_FILES, type Model } from './model.js';
import { isPoolingMode, type PoolingMode } from './pooling.js';
import { readConfig } from './read-config.js';

/** Everything besides the network and the tokenizer that decides a vector. */
export interface ModelConfig {
  /** Put before every text. */
  prompt: string;
  lowerCase: boolean;
  /** The most tokens that the network is given, special ones included. */
  window: number;
  /** With several modes, their vectors are joined end to end. */
  pooling: PoolingMode[];
  normalize: boolean;
  /** Set when only the start of each vector is kept. */
  dimensions?: number;
}

const DEFAULT_WINDOW = 512;

/** Exports of these lack the file that gives the window. The key is `_name_or_path` in config.json. */
const KNOWN_WINDOWS = new Map([['sentence-transformers/all-MiniLM-L6-v2', 256]]);

/** These number their positions from 2, so two of `max_position_embeddings` cannot be used. */
const OFFSET_POSITIONS = new Set(['roberta', 'xlm-roberta', 'camembert', 'mpnet']);

/** The older form of the pooling file, in the order in which sentence-transformers joins the vectors. */
const POOLING_FLAGS: Record<string, PoolingMode> = {
  pooling_mode_cls_token: 'cls',
  pooling_mode_max_tokens: 'max',
  pooling_mode_mean_tokens: 'mean',
  pooling_mode_mean_sqrt_len_tokens: 'mean_sqrt_len_tokens',
  pooling_mode_weightedmean_tokens: 'weightedmean',
  pooling_mode_lasttoken: 'lasttoken',
};

const size = z.number().positive().nullish();
const text = z.string().nullish();
const flag = z.boolean().nullish();

const networkSchema = z.object({
  _name_or_path: text,
  model_type: text,
  hidden_size: size,
  max_position_embeddings: z.number().nullish(),
});
const tokenizerSchema = z.object({ model_max_length: size, truncation_side: text });
const modulesSchema = z.array(z.object({ type: z.string(), path: z.string() }));
const poolingSchema = z.looseObject({
  pooling_mode: z.union([z.string(), z.array(z.string())]).nullish(),
  embedding_dimension: size,
  word_embedding_dimension: size,
  include_prompt: flag,
});
const transformerSchema = z.object({ max_seq_length: size, do_lower_case: flag });
const promptsSchema = z.object({ default_prompt_name: text, prompts: z.record(z.string(), text).nullish() });

async function readConfigs(model: Model) {
  return {
    network: await readConfig(model, CONFIG_FILES.network, networkSchema),
    tokenizer: await readConfig(model, CONFIG_FILES.tokenizer, tokenizerSchema),
    modules: await readConfig(model, CONFIG_FILES.modules, modulesSchema),
    pooling: await readConfig(model, CONFIG_FILES.pooling, poolingSchema),
    transformer: await readConfig(model, CONFIG_FILES.transformer, transformerSchema),
    prompts: await readConfig(model, CONFIG_FILES.prompts, promptsSchema),
  };
}
type Configs = Awaited<ReturnType<typeof readConfigs>>;

const unsupported = (model: Model, feature: string): BucketlineError =>
  usageError(
    `The model ${model.name} uses ${feature}, which bucketline cannot run.`,
    'Choose another model, or serve this one behind an OpenAI-compatible API and use --model openai:<name> --base-url.',
  );

/** Whether the model's modules end by normalising. Refuses those that would be left out silently. */
function normalizes(model: Model, { modules }: Configs): boolean {
  if (!modules) return true;
  const kinds = modules.map(({ type, path }) => {
    const kind = type.slice(type.lastIndexOf('.') + 1);
    if (!['Transformer', 'Pooling', 'Normalize'].includes(kind)) throw unsupported(model, `a ${kind} module`);
    if (kind === 'Pooling' && path !== posix.dirname(CONFIG_FILES.pooling))
      throw unsupported(model, `a Pooling module in ${path}`);
    return kind;
  });
  return kinds.includes('Normalize');
}

function poolingOf(model: Model, { pooling }: Configs): PoolingMode[] {
  const flagged = Object.entries(POOLING_FLAGS).flatMap(([key, mode]) => (pooling?.[key] ? [mode] : []));
  const modes = [pooling?.pooling_mode ?? flagged].flat().map((mode) => {
    if (!isPoolingMode(mode)) throw unsupported(model, `${mode} pooling`);
    return mode;
  });
  return modes.length > 0 ? modes : ['mean'];
}

function windowOf({ network, tokenizer, transformer }: Configs): number {
  const stated = transformer?.max_seq_length ?? KNOWN_WINDOWS.get(network?._name_or_path ?? '');
  if (stated) return stated;
  const positions = (network?.max_position_embeddings ?? 0) - (OFFSET_POSITIONS.has(network?.model_type ?? '') ? 2 : 0);
  // A tokenizer without a limit says 1e30.
  const limits = [positions, tokenizer?.model_max_length ?? 0].filter((limit) => limit > 0 && limit < 1e9);
  return limits.length > 0 ? Math.min(...limits) : DEFAULT_WINDOW;
}

/** The names under which models keep the prompt for an input type, as sentence-transformers looks for them. */
const PROMPT_NAMES: Record<InputType, string[]> = {
  document: ['document', 'passage', 'corpus'],
  query: ['query'],
  classification: ['classification'],
  clustering: ['clustering'],
  similarity: ['similarity', 'sts'],
};

/** `plain` is the model's default prompt. Without an input type, that one comes before the one for documents. */
function promptsOf(model: Model, { prompts, pooling }: Configs, inputType?: InputType) {
  const all = Object.entries(prompts?.prompts ?? {});
  const promptFor = (type: InputType): string | undefined =>
    PROMPT_NAMES[type].map((name) => all.find(([key]) => key.toLowerCase() === name)?.[1]).find(Boolean) ?? undefined;
  const plain = prompts?.prompts?.[prompts.default_prompt_name ?? ''] ?? '';
  const isPooled = pooling?.include_prompt !== false;
  if (inputType && !['document', 'query'].includes(inputType) && !promptFor(inputType))
    throw usageError(`--input-type: the model ${model.name} has no prompt for ${inputType}.`, 'Leave it out.');
  const chosen = inputType ? (promptFor(inputType) ?? '') : plain || (isPooled && promptFor('document')) || '';
  if (chosen && !isPooled) throw unsupported(model, 'a prompt that is left out of pooling');
  return { chosen, plain };
}

export const tooManyDimensions = (model: Model, wanted: number, most: number): BucketlineError =>
  usageError(
    `--dimensions ${wanted} is more than the ${most} that the model ${model.name} has.`,
    `Give at most ${most}, or leave --dimensions out.`,
  );

/** `defaultPrompt` is the one that the model puts before a text of no stated type. */
export async function readModelConfig(
  model: Model,
  { dimensions, inputType, onNote }: BackendOptions,
): Promise<{ config: ModelConfig; defaultPrompt: string }> {
  const configs = await readConfigs(model);
  const prompts = promptsOf(model, configs, inputType);
  if (configs.tokenizer?.truncation_side === 'left') throw unsupported(model, 'truncation on the left');
  const config: ModelConfig = {
    prompt: prompts.chosen,
    lowerCase: configs.transformer?.do_lower_case ?? false,
    window: windowOf(configs),
    pooling: poolingOf(model, configs),
    normalize: normalizes(model, configs),
  };

  const { pooling, network } = configs;
  const width = pooling?.embedding_dimension ?? pooling?.word_embedding_dimension ?? network?.hidden_size;
  const whole = width ? width * config.pooling.length : undefined;
  if (dimensions && whole && dimensions > whole) throw tooManyDimensions(model, dimensions, whole);
  if (dimensions !== undefined && dimensions !== whole) config.dimensions = dimensions;

  if (!pooling && !KNOWN_WINDOWS.has(network?._name_or_path ?? ''))
    onNote?.(`The model ${model.name} has no ${CONFIG_FILES.pooling}, so mean pooling is assumed.`);
  return { config, defaultPrompt: prompts.plain };
}
