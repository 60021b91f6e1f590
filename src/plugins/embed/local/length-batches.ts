/** Larger passes are no faster. This bounds memory, and how long a pass can delay a stop. */
const TOKENS_PER_BATCH = 512;

/**
 * Groups texts into passes through the network, as indexes into `lengths`. A pass holds texts of one length, so no
 * work goes into padding and a vector cannot depend on its neighbours.
 */
export function batchByLength(lengths: readonly number[]): number[][] {
  const passes: number[][] = [];
  const latest = new Map<number, number[]>();
  for (const [index, length] of lengths.entries()) {
    let pass = latest.get(length);
    if (!pass || (pass.length + 1) * length > TOKENS_PER_BATCH) {
      pass = [];
      passes.push(pass);
      latest.set(length, pass);
    }
    pass.push(index);
  }
  return passes;
}
