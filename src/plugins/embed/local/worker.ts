import pLimit from 'p-limit';
import { BucketlineError } from '../../../common/errors.js';
import { serve } from '../../../common/worker.js';
import type { Embedding } from '../backend.js';
import { batchByLength } from './length-batches.js';
import { type Model, unloadableFile } from './model.js';
import { type ModelConfig, tooManyDimensions } from './model-config.js';
import { NativeCallLock } from './native/call-lock.js';
import { createOnnxSession } from './onnx-session.js';
import { pool, toUnitLength } from './pooling.js';
import { openRuntime, type Runtime, type RuntimeChoice } from './runtime.js';
import { loadTokenizer } from './tokenizer.js';

export interface RuntimeInfo {
  /** None, if only the native one would do and it does not load. */
  kind?: Runtime['kind'];
  /** Why onnxruntime-node is not used, if it is there. */
  nativeFault?: string;
}

async function loadModel(model: Model, config: ModelConfig, runtime: Runtime) {
  const { tokenize } = await loadTokenizer(model, config);
  const network = createOnnxSession(runtime);
  // A trial, so that a network that cannot run stops the job once and is not blamed on each row.
  const [trial] = await network([tokenize('a').ids]);
  const { length } = pool(trial, config.pooling);
  if (config.dimensions && config.dimensions > length) throw tooManyDimensions(model, config.dimensions, length);
  return { tokenize, network, config };
}

let loaded: Awaited<ReturnType<typeof loadModel>>;
const inTurn = pLimit(1);

function vectorOf(tokens: Float32Array[], { pooling, dimensions, normalize }: ModelConfig): Float32Array {
  const vector = pool(tokens, pooling).slice(0, dimensions);
  return normalize || dimensions ? toUnitLength(vector) : vector;
}

async function embed(texts: string[], isAbandoned: () => boolean): Promise<Array<Embedding | Error>> {
  const { tokenize, network, config } = loaded;
  const tokens = texts.map(tokenize);
  const answers = new Array<Embedding | Error>(texts.length).fill(new Error('The text has no tokens.'));
  for (const pass of batchByLength(tokens.map(({ ids }) => ids.length))) {
    if (isAbandoned()) return [];
    if (tokens[pass[0]].ids.length === 0) continue;
    const outputs = await network(pass.map((index) => tokens[index].ids));
    for (const [place, index] of pass.entries()) {
      const vector = vectorOf(outputs[place], config);
      answers[index] = vector.every(Number.isFinite)
        ? { vector, truncated: tokens[index].truncated }
        : new Error('The model gave a vector that is not finite.');
    }
  }
  return answers;
}

const methods = {
  async load(
    model: Model,
    config: ModelConfig,
    choice: RuntimeChoice,
    lockMemory: SharedArrayBuffer,
  ): Promise<RuntimeInfo> {
    try {
      const { runtime, nativeFault } = await openRuntime(model, choice, new NativeCallLock(lockMemory));
      if (runtime) loaded = await loadModel(model, config, runtime);
      return { kind: runtime?.kind, nativeFault };
    } catch (error) {
      throw error instanceof BucketlineError ? error : unloadableFile(model, model.graph, error);
    }
  },

  /** The caller sets the byte in `abandoned` when it no longer waits for the answer. */
  embed: (texts: string[], abandoned: SharedArrayBuffer) =>
    inTurn(embed, texts, () => Atomics.load(new Uint8Array(abandoned), 0) === 1),

  /** Resolves when every earlier call has ended. */
  drain: () => inTurn(() => {}),
};

export type ModelWorker = typeof methods;

serve(methods);
