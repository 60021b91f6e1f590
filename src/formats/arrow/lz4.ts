// https://github.com/lz4/lz4/blob/dev/doc/lz4_Frame_format.md and lz4_Block_format.md

const FRAME_MAGIC = 0x184d2204;
const [HAS_DICTIONARY, HAS_CHECKSUM, HAS_SIZE, HAS_BLOCK_CHECKSUMS] = [1, 4, 8, 16];
const MIN_MATCH = 4;

const damaged = (): Error => new Error('its LZ4 data is damaged');

/** Returns where the output now ends. A match may reach back into earlier blocks. */
function decompressBlock(block: Uint8Array, output: Uint8Array, start: number): number {
  let [from, to] = [0, start];
  const lengthFrom = (nibble: number): number => {
    let length = nibble;
    for (let more = nibble === 15; more; more = block[from++] === 255) length += block[from];
    return length;
  };
  while (from < block.length) {
    const token = block[from++];
    const literals = lengthFrom(token >> 4);
    if (!(from + literals <= block.length && to + literals <= output.length)) throw damaged();
    for (const end = to + literals; to < end; ) output[to++] = block[from++];
    if (from === block.length) break;
    const distance = block[from++] | (block[from++] << 8);
    const end = to + lengthFrom(token & 15) + MIN_MATCH;
    if (distance === 0 || distance > to || !(end <= output.length)) throw damaged();
    for (; to < end; to++) output[to] = output[to - distance];
  }
  return to;
}

export function decompressLz4(packed: Uint8Array, size: number, hash: (bytes: Uint8Array) => number): Uint8Array {
  const frame = Buffer.from(packed.buffer, packed.byteOffset, packed.length);
  const flags = frame[4];
  if (frame.readUInt32LE(0) !== FRAME_MAGIC || flags & HAS_DICTIONARY) throw damaged();
  const output = new Uint8Array(size);
  let from = flags & HAS_SIZE ? 15 : 7;
  let to = 0;
  for (let header = frame.readUInt32LE(from); header !== 0; header = frame.readUInt32LE(from)) {
    const block = frame.subarray(from + 4, from + 4 + (header & 0x7fffffff));
    const isStored = header >>> 31 === 1;
    if (isStored) output.set(block, to);
    to = isStored ? to + block.length : decompressBlock(block, output, to);
    from += 4 + block.length + (flags & HAS_BLOCK_CHECKSUMS ? 4 : 0);
  }
  if (to !== size || (flags & HAS_CHECKSUM && frame.readUInt32LE(from + 4) !== hash(output))) throw damaged();
  return output;
}
