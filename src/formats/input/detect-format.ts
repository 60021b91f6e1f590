import { failure } from '../../common/errors.js';
import { isLocal } from '../../storage/paths.js';
import { compressionOf, readRange } from './bytes.js';
import type { InputFile, InputFormat } from './input-file.js';

const HEAD_BYTES = 4096;
const TAKEN = 'Give a Parquet, CSV, TSV, JSONL, JSON or Arrow file. All but Parquet may be in gzip or zstd.';
const SAVE_AS_CSV = 'Save the sheet as CSV, or unpack the archive, and give that file.';
const REPACK = 'Unpack it, or pack it with gzip or zstd.';

const EXTENSIONS: Array<[RegExp, InputFormat]> = [
  [/\.(parquet|parq|pq)(\.(snappy|lz4|br|brotli))?$/, 'parquet'],
  [/\.(csv|tsv|tab|psv)$/, 'csv'],
  [/\.(jsonl?|ndjson|jsonlines)$/, 'json'],
  [/\.(arrows?|feather|ipc)$/, 'arrow'],
];

/** Their first bytes, in hexadecimal. */
const FOREIGN_FORMATS: Array<[magic: RegExp, what: string, remedy: string]> = [
  [/^504b0(304|506)/, 'an Excel workbook or a zip archive', SAVE_AS_CSV],
  [/^d0cf11e0/, 'an Excel workbook or another Office file', SAVE_AS_CSV],
  [/^425a683.314159/, 'packed with bzip2', REPACK],
  [/^fd377a585a00/, 'packed with xz', REPACK],
  [/^04224d18/, 'packed with LZ4', REPACK],
  [/^46454131..00/, 'in version 1 of Feather', 'Write it again as version 2, which is Arrow IPC.'],
];

export function formatByName(name: string): InputFormat | undefined {
  const unpacked = name.toLowerCase().replace(/\.(gz|gzip|zst|zstd)$/, '');
  return EXTENSIONS.find(([pattern]) => pattern.test(unpacked))?.[1];
}

/** The encoding that a byte-order mark declares, or that the zero bytes of UTF-16 give away. */
export function markedEncoding(head: Buffer): { encoding: string; markBytes: number } | undefined {
  const marks = { efbbbf: 'utf-8', fffe0000: 'utf-32le', '0000feff': 'utf-32be', fffe: 'utf-16le', feff: 'utf-16be' };
  const marked = Object.entries(marks).find(([mark]) => head.toString('hex', 0, 4).startsWith(mark));
  if (marked) return { encoding: marked[1], markBytes: marked[0].length / 2 };
  const zeros = [0, 0];
  for (const [index, byte] of head.entries()) if (byte === 0) zeros[index % 2]++;
  const [fewer, more] = zeros.toSorted((a, b) => a - b);
  if (more <= head.length / 40 || fewer > more / 4) return undefined;
  const encoding = zeros[1] > zeros[0] ? 'utf-16le' : 'utf-16be';
  return looksBinary(new TextDecoder(encoding).decode(head)) ? undefined : { encoding, markBytes: 0 };
}

function looksBinary(text: string): boolean {
  // Tabs, line ends and the ASCII separators are text, and a stray control character does not make a file binary.
  const controls = text.replace(/[^\0-\b\cN-\cY]/g, '').length;
  return controls > 1 && controls > text.length / 50;
}

function magicFormat(head: Buffer): InputFormat | undefined {
  const start = head.toString('latin1', 0, 8);
  // A CSV header can begin with these letters too.
  if (/^PAR[1E]/.test(start) && !/^[ -~\t\r\n]{8}/.test(start)) return 'parquet';
  return start === 'ARROW1\0\0' || start.startsWith('\xff\xff\xff\xff') ? 'arrow' : undefined;
}

/** The format, by the file's magic bytes, else by its name, else by its text. */
export async function detectFormat(file: InputFile): Promise<InputFormat> {
  // Any other remote file has been copied here.
  if (!isLocal(file.path)) return 'parquet';
  const stored = await readRange(file, 0, HEAD_BYTES);
  const compression = compressionOf(stored);
  const head = compression
    ? await (await import('./decompress.js')).readDecompressedHead(file, compression, HEAD_BYTES)
    : stored;
  if (head.length === 0) throw failure(`${file.name} is empty.`, 'Check the step that wrote it, or leave it out.');

  const magic = magicFormat(head);
  if (magic === 'parquet' && compression)
    throw failure(`${file.name} is a Parquet file packed with ${compression}.`, 'Unpack it first.');
  if (magic) return magic;
  const foreign = FOREIGN_FORMATS.find(([pattern]) => pattern.test(head.toString('hex', 0, 8)));
  if (foreign) throw failure(`${file.name} is ${foreign[1]}.`, foreign[2]);

  const named = formatByName(file.name);
  if (named === 'arrow' || (named === 'parquet' && !compression)) return named;
  const encoding = markedEncoding(head)?.encoding ?? 'utf-8';
  const text = encoding.startsWith('utf-32')
    ? head.toString('latin1', 4).replaceAll('\0', '')
    : new TextDecoder(encoding).decode(head);
  if (looksBinary(text)) throw failure(`${file.name} is binary data of an unknown kind.`, TAKEN);
  if (named === 'json' || /^\s*(\[\s*)?\{\s*"(\\.|[^"\\])*"\s*:/.test(text)) return 'json';
  return named !== 'csv' && /^\s*(\{\s*["}]|\[\s*([{[\]]|$))/.test(text) ? 'json' : 'csv';
}
