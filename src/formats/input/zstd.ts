// fzstd neither checks a frame's checksum nor notices every early end, so frames are walked here:
// https://www.rfc-editor.org/rfc/rfc8878#section-3.1
import { Decompress } from 'fzstd';
import xxhash from 'xxhash-wasm';

const FRAME_MAGIC = 0xfd2fb528;
const SKIPPABLE_MAGIC = 0x184d2a5;
const REPEATED_BYTE_BLOCK = 1;

class ByteQueue {
  readonly #chunks: AsyncIterator<Buffer>;
  #bytes: Buffer = Buffer.alloc(0);

  constructor(chunks: AsyncIterator<Buffer>) {
    this.#chunks = chunks;
  }

  async has(length: number): Promise<boolean> {
    while (this.#bytes.length < length) {
      const { done, value } = await this.#chunks.next();
      if (done) return false;
      this.#bytes = Buffer.concat([this.#bytes, value]);
    }
    return true;
  }

  async take(length: number): Promise<Buffer> {
    if (!(await this.has(length))) throw new Error('unexpected end of file');
    const taken = this.#bytes.subarray(0, length);
    this.#bytes = this.#bytes.subarray(length);
    return taken;
  }
}

let hashing: ReturnType<typeof xxhash> | undefined;

async function* decompressFrame(input: ByteQueue, magic: Buffer): AsyncGenerator<Buffer> {
  const [flags] = await input.take(1);
  const isSingleSegment = (flags >> 5) & 1;
  const headerBytes = 1 - isSingleSegment + [0, 1, 2, 4][flags & 3] + [isSingleSegment, 2, 4, 8][flags >> 6];
  const blocks: Buffer[] = [];
  const decoder = new Decompress((block) => blocks.push(Buffer.from(block)));
  hashing ??= xxhash();
  const hash = (await hashing).create64();
  let header = [magic, Buffer.of(flags), await input.take(headerBytes)];
  for (let isLast = false; !isLast; header = []) {
    const blockHeader = await input.take(3);
    const bits = blockHeader.readUIntLE(0, 3);
    isLast = (bits & 1) === 1;
    const body = await input.take(((bits >> 1) & 3) === REPEATED_BYTE_BLOCK ? 1 : bits >> 3);
    const checksum = await input.take(isLast && flags & 4 ? 4 : 0);
    decoder.push(Buffer.concat([...header, blockHeader, body, checksum]), isLast);
    for (const block of blocks) hash.update(block);
    if (checksum.length > 0 && checksum.readUInt32LE() !== Number(BigInt.asUintN(32, hash.digest())))
      throw new Error('incorrect data check');
    yield* blocks.splice(0);
  }
}

export async function* decompressZstd(chunks: AsyncGenerator<Buffer>): AsyncGenerator<Buffer> {
  const input = new ByteQueue(chunks);
  try {
    while (await input.has(1)) {
      const magic = await input.take(4);
      if (magic.readUInt32LE() === FRAME_MAGIC) yield* decompressFrame(input, magic);
      else if (magic.readUInt32LE() >>> 4 === SKIPPABLE_MAGIC) await input.take((await input.take(4)).readUInt32LE());
      else throw new Error('other data follows the last frame');
    }
  } finally {
    await chunks.return(undefined);
  }
}
