import type { Tensor } from '#onnxruntime-web';
import type { Runtime } from './runtime.js';

/** The value of each input that encoders take, for a token and its position. There is never any padding. */
const INPUTS: Record<string, (id: number, position: number) => number> = {
  input_ids: (id) => id,
  attention_mask: () => 1,
  token_type_ids: () => 0,
  position_ids: (_, position) => position,
};

const OUTPUTS = ['last_hidden_state', 'token_embeddings'];

/** Gives a vector for each token of each text. The texts must have one length. */
export type OnnxSession = (texts: readonly number[][]) => Promise<Float32Array[][]>;

export function createOnnxSession({ session, Tensor, run }: Runtime): OnnxSession {
  const unknown = session.inputNames.find((name) => !Object.hasOwn(INPUTS, name));
  if (unknown) throw new Error(`it needs the input ${unknown}, which a text encoder does not`);
  const output = OUTPUTS.find((name) => session.outputNames.includes(name));
  if (!output) throw new Error(`it gives ${session.outputNames.join(', ')} and not ${OUTPUTS.join(' or ')}`);

  return async (texts) => {
    const { length } = texts[0];
    const feeds: Record<string, Tensor> = {};
    for (const name of session.inputNames) {
      const values = texts.flatMap((ids) => ids.map(INPUTS[name]));
      feeds[name] = new Tensor('int64', BigInt64Array.from(values, BigInt), [texts.length, length]);
    }
    const { data, dims, type } = (await run(feeds, output))[output];
    if (type !== 'float32' || dims.length !== 3 || dims[1] !== length)
      throw new Error(`its ${output} is ${type}[${dims.join(', ')}], not a float32 vector for each token`);
    const vectorAt = (token: number) => (data as Float32Array).subarray(token * dims[2], (token + 1) * dims[2]);
    return texts.map((ids, text) => ids.map((_, position) => vectorAt(text * length + position)));
  };
}
