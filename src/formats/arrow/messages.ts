// Arrow's own readers take an early end for the end of the table, so messages are cut out here:
// https://arrow.apache.org/docs/format/Columnar.html#encapsulated-message-format

import { CompressionType, compressionRegistry, Message, Table, tableToIPC } from 'apache-arrow';
import { Footer } from 'apache-arrow/ipc/metadata/file';
import { decompress } from 'fzstd';
import { decompressFrameSync } from 'lz4-napi';
import { readRange } from '../input/bytes.js';
import type { Conversion, InputFile } from '../input/input-file.js';

const FILE_MAGIC = 'ARROW1';
const CONTINUATION = -1;

/** Arrow hands a codec a view that begins just after the buffer's unpacked size. */
const declaredSize = (packed: Uint8Array): number =>
  Number(new DataView(packed.buffer).getBigInt64(packed.byteOffset - 8, true));

for (const [type, unpack] of [
  [CompressionType.LZ4_FRAME, (packed: Uint8Array) => decompressFrameSync(packed as Buffer)],
  [CompressionType.ZSTD, decompress],
] as const)
  compressionRegistry.set(type, {
    decode(packed) {
      const bytes = unpack(packed);
      if (bytes.length !== declaredSize(packed)) throw new Error('its compressed data is damaged');
      return bytes.byteOffset % 8 === 0 ? bytes : new Uint8Array(bytes);
    },
  });

async function readExactly(file: InputFile, position: number, length: number): Promise<Buffer> {
  const bytes = await readRange(file, Math.max(0, position), length);
  if (position < 0 || bytes.length !== length) throw new Error('it ends inside a message');
  return bytes;
}

/** The message at a position, or its length alone if it marks the end of a stream. */
async function readMessage(file: InputFile, position: number): Promise<{ bytes: Buffer; message?: Message }> {
  const prefix = (await readExactly(file, position, 4)).readInt32LE() === CONTINUATION ? 8 : 4;
  const bytes = await readExactly(file, position, prefix);
  const length = bytes.readInt32LE(prefix - 4);
  if (length === 0) return { bytes };
  const message = Message.decode(await readExactly(file, position + prefix, length));
  return { message, bytes: await readExactly(file, position, prefix + length + message.bodyLength) };
}

async function* streamMessages(file: InputFile, size: number, { onWarning }: Conversion): AsyncGenerator<Uint8Array> {
  for (let position = 0; position < size; ) {
    const { bytes, message } = await readMessage(file, position);
    if (position > 0 && message?.isSchema()) throw new Error('it holds more than one stream');
    position += bytes.length;
    if (message) yield bytes;
    else if (position < size) throw new Error('more data follows the end of its stream');
    else return;
  }
  // The format allows this, so it cannot be refused.
  onWarning?.(`${file.name} has no end-of-stream mark, so it may be cut short. Check its number of rows.`);
}

async function* fileMessages(file: InputFile, size: number): AsyncGenerator<Uint8Array> {
  const tail = await readExactly(file, size - 10, 10);
  if (tail.toString('latin1', 4) !== FILE_MAGIC) throw new Error('its footer is missing');
  const footer = Footer.decode(await readExactly(file, size - 10 - tail.readInt32LE(), tail.readInt32LE()));
  const empty = Buffer.from(tableToIPC(new Table(footer.schema), 'stream'));
  yield empty.subarray(0, 8 + empty.readInt32LE(4));
  for (const { offset } of [...footer.dictionaryBatches(), ...footer.recordBatches()]) {
    const { bytes, message } = await readMessage(file, offset);
    if (!message) throw new Error('a batch that its footer lists is missing');
    yield bytes;
  }
}

/** The messages of an IPC file or stream, in the order of a stream. */
export async function* readMessages(file: InputFile, size: number, conversion: Conversion): AsyncGenerator<Uint8Array> {
  const isFile = (await readRange(file, 0, FILE_MAGIC.length)).toString('latin1') === FILE_MAGIC;
  yield* isFile ? fileMessages(file, size) : streamMessages(file, size, conversion);
}
