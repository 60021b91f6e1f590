import { usageError } from '../../../common/errors.js';
import { hashValue } from '../../../common/hash.js';
import { SEARCH_PIECE_TOKENS } from '../../text-model.js';
import type { Backend, BackendOptions } from '../backend.js';
import { Embedder, tokensRead } from './embedder.js';
import { fingerprint } from './fingerprint.js';
import { locateModel } from './locate.js';
import { type ModelConfig, readModelConfig } from './model-config.js';

const SCHEDULING = {
  // Enough texts to find several of one length, and few enough tokens that an interrupted run loses seconds.
  batch: { size: 256, maxTokens: 4096 },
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

  const { config, defaultPrompt } = await readModelConfig(model, options);
  const files = hashValue(await fingerprint(model, options));
  const embedders: Embedder[] = [];
  const withConfig = (each: ModelConfig): Pick<Backend, 'identity' | 'call'> => {
    const embedder = new Embedder(model, each, options);
    embedders.push(embedder);
    return {
      identity: { provider: 'local', files, ...each },
      call: (texts, { signal }) => embedder.embed(texts, signal),
    };
  };
  // The first release did not put the model's prompt for documents before a text.
  const plain =
    !options.inputType && config.prompt !== defaultPrompt && withConfig({ ...config, prompt: defaultPrompt });
  const note = `This job's stored vectors were made without the prompt that ${options.model} has for documents, so new ones are too. --refresh embeds every row with it.`;
  return {
    ...SCHEDULING,
    ...withConfig(config),
    batch: { ...SCHEDULING.batch, estimate: (text) => tokensRead(text, config) },
    label,
    origin: { files },
    legacy: plain ? { identity: plain.identity, omitted: [], members: { call: plain.call }, note } : undefined,
    textModel: {
      pieceTokens: SEARCH_PIECE_TOKENS,
      loadTokenizer: async () => (await import('./tokenizer.js')).loadTokenizer(model, config),
    },
    close: async () => void (await Promise.all(embedders.map((embedder) => embedder.close()))),
  };
}
