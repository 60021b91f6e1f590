import { usageError } from '../../../common/errors.js';
import { hashValue } from '../../../common/hash.js';
import type { Backend, BackendOptions } from '../backend.js';
import { Embedder } from './embedder.js';
import { fingerprint } from './fingerprint.js';
import { locateModel } from './locate.js';
import { readModelConfig } from './model-config.js';

const SCHEDULING = {
  // Enough texts to find several of one length, and few enough that an interrupted run loses seconds.
  batch: { size: 256 },
  // One call uses every core. The second waits in the worker, which is then never idle.
  local: { concurrency: 2 },
};

/** Runs an ONNX model on this machine. `options.model` is a folder, a hub id or `id@revision`. */
export async function localBackend(options: BackendOptions): Promise<Backend> {
  if (options.baseUrl !== undefined)
    throw usageError(
      `--base-url has no use with the local model ${options.model}.`,
      "Name the server's model with --model openai:<name>, or leave --base-url out.",
    );
  const label = `embed local:${options.model}`;
  const model = await locateModel(options);
  if (!model) {
    options.onNote?.(`The model ${options.model} is not on this machine yet. A real run downloads it first.`);
    const call = () => Promise.reject(new Error('A dry run embeds nothing.'));
    return { ...SCHEDULING, label, identity: { notDownloaded: options.model }, call };
  }

  const config = await readModelConfig(model, options);
  const identity = { provider: 'local', files: hashValue(await fingerprint(model, options)), ...config };
  const embedder = new Embedder(model, config, options);
  return {
    ...SCHEDULING,
    label,
    identity,
    call: (texts, { signal }) => embedder.embed(texts, signal),
    close: () => embedder.close(),
  };
}
