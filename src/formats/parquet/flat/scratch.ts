const MAX_KEPT = 2 ** 20;

/**
 * Gives the same words each time, with any content, for work that is over before the next call. New arrays for each
 * chunk would keep the collector busier than the coding keeps anything else.
 */
export function scratch(): (length: number) => Int32Array {
  let words = new Int32Array(0);
  return (length) => {
    if (length > MAX_KEPT) return new Int32Array(length);
    if (length > words.length) words = new Int32Array(Math.min(MAX_KEPT, 2 * length));
    return words.subarray(0, length);
  };
}

export const bytesOf = ({ buffer, byteOffset, byteLength }: ArrayBufferView): Uint8Array =>
  new Uint8Array(buffer, byteOffset, byteLength);
