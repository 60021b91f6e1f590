type TokenVectors = readonly Float32Array[];

function weightedSum(tokens: TokenVectors, weightAt: (position: number) => number): Float64Array {
  const sum = new Float64Array(tokens[0].length);
  for (const [position, token] of tokens.entries()) {
    const weight = weightAt(position);
    for (let index = 0; index < sum.length; index++) sum[index] += token[index] * weight;
  }
  return sum;
}

/** The pooling modes of sentence-transformers, by its names for them. */
const POOLERS = {
  cls: (tokens) => tokens[0],
  lasttoken: (tokens) => tokens[tokens.length - 1],
  max: (tokens) => tokens.reduce((most, token) => most.map((value, index) => Math.max(value, token[index]))),
  mean: (tokens) => weightedSum(tokens, () => 1 / tokens.length),
  mean_sqrt_len_tokens: (tokens) => weightedSum(tokens, () => 1 / Math.sqrt(tokens.length)),
  weightedmean: (tokens) => weightedSum(tokens, (at) => (2 * (at + 1)) / (tokens.length * (tokens.length + 1))),
} satisfies Record<string, (tokens: TokenVectors) => ArrayLike<number>>;

export type PoolingMode = keyof typeof POOLERS;

export const isPoolingMode = (mode: string): mode is PoolingMode => Object.hasOwn(POOLERS, mode);

export function pool(tokens: TokenVectors, modes: readonly PoolingMode[]): Float32Array {
  const width = tokens[0].length;
  const vector = new Float32Array(width * modes.length);
  for (const [index, mode] of modes.entries()) vector.set(POOLERS[mode](tokens), index * width);
  return vector;
}

export function toUnitLength(vector: Float32Array): Float32Array {
  const length = Math.sqrt(vector.reduce((sum, value) => sum + value * value, 0));
  return length === 0 ? vector : vector.map((value) => value / length);
}
