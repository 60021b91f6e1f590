// SentencePiece's normaliser, which tokenizer.json calls Precompiled. The JavaScript library ignores the model's table
// and uses NFKC, which gives other tokens for half-width katakana, and for decomposed Korean and Vietnamese.

/**
 * A character with its marks. Unlike Intl.Segmenter it takes linear time in every Node version, and the clusters that it
 * parts, such as flags, are too long to be looked up whole.
 */
const CLUSTER =
  /\r\n|(?!\u200c|\u200d)[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]|.(?:[\p{Grapheme_Extend}\p{Mc}\u0e33\u0eb3]|\u200d)*/gsu;
/** The Rust library looks up a longer cluster one character at a time. */
const MAX_CLUSTER_BYTES = 5;

// The fields of a unit of the trie, which is in the format of the darts-clone library.
const hasLeaf = (unit: number): boolean => (unit & 0x100) !== 0;
const labelOf = (unit: number): number => unit & 0x800000ff;
const leafValueOf = (unit: number): number => unit & 0x7fffffff;
const offsetOf = (unit: number): number => (unit >>> 10) << ((unit & 0x200) >>> 6);

/** `base64` holds the size of a trie, the trie, and the zero-terminated replacements that its leaves point to. */
export function characterMapper(base64: string): (text: string) => string {
  const table = Buffer.from(base64, 'base64');
  const replacements = table.subarray(4 + table.readUInt32LE(0));
  const unitAt = (position: number): number => table.readUInt32LE(4 + 4 * position);

  /** As in the Rust library, the shortest match at the start stands for the whole of `part`. */
  function lookUp(part: string): string | undefined {
    let position = offsetOf(unitAt(0));
    for (const byte of Buffer.from(part)) {
      position ^= byte;
      const unit = unitAt(position);
      if (byte === 0 || labelOf(unit) !== byte) break;
      position ^= offsetOf(unit);
      if (!hasLeaf(unit)) continue;
      const start = leafValueOf(unitAt(position));
      return replacements.toString('utf8', start, replacements.indexOf(0, start));
    }
    return undefined;
  }

  const mapCluster = (cluster: string): string =>
    (Buffer.byteLength(cluster) <= MAX_CLUSTER_BYTES ? lookUp(cluster) : undefined) ??
    Array.from(cluster, (character) => lookUp(character) ?? character).join('');
  return (text) => text.replace(CLUSTER, mapCluster);
}
