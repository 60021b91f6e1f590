import { isUtf8 } from 'node:buffer';
import iconv from 'iconv-lite';
import { type BucketlineError, failure, usageError } from '../../common/errors.js';
import { clip } from '../../common/text.js';
import { countLineFeeds, readChunks, readRange, writeChunks } from './bytes.js';
import { markedEncoding } from './detect-format.js';
import type { Conversion, InputFile, TextFile } from './input-file.js';

const NAME_IT =
  'Name its encoding with --encoding, such as windows-1252, windows-1250, windows-1251, shift_jis or gbk.';

// These three look at bytes, read as Latin-1.
const COMMON_UTF8 = /[\xc2\xc3][\x80-\xbf]|\xe2[\x80-\x84][\x80-\xbf]|\xf0\x9f[\x80-\xbf]{2}|\xef\xbf\xbd/;
const NON_ASCII_WORD = /[A-Za-z]{0,20}[\x80-\xff][A-Za-z\x80-\xff]{0,20}/;
const NOT_WESTERN = new RegExp(
  [
    // Unassigned in Windows-1252.
    /[\x81\x8d\x8f\x90\x9d]/,
    // A word of another script.
    /[\xc0-\xff]{4}|(?=[\x80-\xff]{0,3}[\xc0-\xff])[\x80-\x9f\xa1-\xff]{5}|(?:[\x82\x83][@-~\x80-\xfc]){2}/,
    // A symbol inside a word, where a Central European, DOS or Mac code page has a letter.
    /[A-Za-z][\x82-\x84\x86-\x89\x8b\x98\x9b\xa1-\xa5\xa8\xaf\xb1\xb3\xb6\xb8\xb9\xbc\xbe\xbf][a-z]/,
    /[a-z][\x8a\x8c\x8e\x9f][a-z]/,
  ]
    .map(({ source }) => source)
    .join('|'),
);

export function checkEncoding(encoding: string | undefined): void {
  if (encoding !== undefined && (!iconv.encodingExists(encoding) || /^(hex|base64)$/i.test(encoding)))
    throw usageError(`--encoding: "${encoding}" is not a known encoding.`, NAME_IT);
}

/** Chunks that end between UTF-8 characters. */
async function* wholeCharacters(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  let rest: Buffer = Buffer.alloc(0);
  for await (const chunk of chunks) {
    const bytes = rest.length > 0 ? Buffer.concat([rest, chunk]) : chunk;
    const lead = [1, 2, 3].find((back) => bytes[bytes.length - back] >= 0xc0) ?? 0;
    rest = bytes.subarray(bytes.length - lead);
    yield bytes.subarray(0, bytes.length - lead);
  }
  yield rest;
}

async function isAllUtf8(chunks: AsyncIterable<Buffer>): Promise<boolean> {
  for await (const chunk of wholeCharacters(chunks)) if (!isUtf8(chunk)) return false;
  return true;
}

interface Evidence {
  /** The first line that is not UTF-8, and a word of it. */
  invalidLine: number;
  word: string;
  utf8Line?: number;
  foreignLine?: number;
}

async function examine(chunks: AsyncIterable<Buffer>): Promise<Evidence> {
  const found: Evidence = { invalidLine: 0, word: '' };
  let line = 0;
  for await (const chunk of wholeCharacters(chunks)) {
    for (const text of chunk.toString('latin1').split('\n')) {
      line++;
      if (!/[\x80-\xff]/.test(text)) continue;
      const isValid = isUtf8(Buffer.from(text, 'latin1'));
      if (isValid || COMMON_UTF8.test(text)) found.utf8Line ??= line;
      if (isValid) continue;
      if (NOT_WESTERN.test(text)) found.foreignLine ??= line;
      found.invalidLine ||= line;
      found.word ||= NON_ASCII_WORD.exec(text)?.[0] ?? '';
    }
    // The chunk's last line goes on in the next.
    line--;
    if (found.foreignLine) break;
  }
  return found;
}

const notValid = (file: InputFile, line: number, encoding: string): BucketlineError =>
  failure(`${file.name}, line ${line}: the text is not valid ${encoding}.`, `Fix that line. ${NAME_IT}`);

/** For text that is not UTF-8 and does not say what it is. */
function guessEncoding(file: InputFile, found: Evidence, { onWarning }: Conversion): string {
  if (found.foreignLine)
    throw failure(`${file.name}, line ${found.foreignLine}: the text is neither UTF-8 nor Windows-1252.`, NAME_IT);
  if (found.utf8Line) {
    const message = `${file.name}, line ${found.invalidLine}: the text is not UTF-8, though line ${found.utf8Line} has UTF-8 in it.`;
    throw failure(message, 'Save the whole file in one encoding, and name it with --encoding unless it is UTF-8.');
  }
  const word = clip(iconv.decode(Buffer.from(found.word, 'latin1'), 'windows-1252'), 40);
  onWarning?.(
    `${file.name} is not UTF-8 and was read as Windows-1252, so line ${found.invalidLine} has "${word}". If that is wrong, give --encoding.`,
  );
  return 'windows-1252';
}

async function* decode(file: InputFile, chunks: AsyncIterable<Buffer>, encoding: string): AsyncGenerator<string> {
  const decoder = iconv.getDecoder(encoding as Parameters<typeof iconv.getDecoder>[0]);
  const unitBytes = Number(/^utf-?(16|32)/i.exec(encoding)?.[1] ?? 8) / 8;
  let [line, size, half] = [1, 0, ''];
  const checked = (text: string): string => {
    // Where a code page has no character, the decoder puts U+FFFD. Unicode can hold a real one.
    const bad = text.search(unitBytes === 2 ? /\p{Surrogate}/u : /[\p{Surrogate}\ufffd]/u);
    if (bad >= 0) throw notValid(file, line + countLineFeeds(text.slice(0, bad)), encoding);
    line += countLineFeeds(text);
    return text;
  };
  for await (const chunk of chunks) {
    size += chunk.length;
    const text = half + decoder.write(chunk);
    half = /[\ud800-\udbff]/.test(text.slice(-1)) ? text.slice(-1) : '';
    yield checked(text.slice(0, text.length - half.length));
  }
  yield checked(half + (decoder.end() ?? ''));
  if (size % unitBytes !== 0) throw notValid(file, line, encoding);
}

/** The file itself if it is UTF-8, else a copy at `path` that is. A byte-order mark wins over `stated`. */
export async function asUtf8(
  file: InputFile,
  path: string,
  stated: string | undefined,
  conversion: Conversion,
): Promise<TextFile> {
  const marked = markedEncoding(await readRange(file, 0, 4096));
  const start = marked?.markBytes ?? 0;
  const chunks = (): AsyncGenerator<Buffer> => readChunks(file, conversion.signal, start);
  let encoding = marked?.encoding ?? stated;
  if (encoding === undefined || /^utf-?8$/i.test(encoding)) {
    if (await isAllUtf8(chunks())) return { name: file.name, path: file.path, start, wasRecoded: start > 0 };
    const found = await examine(chunks());
    if (encoding) throw notValid(file, found.invalidLine, 'UTF-8');
    encoding = guessEncoding(file, found, conversion);
  }
  await writeChunks(path, decode(file, chunks(), encoding));
  return { name: file.name, path, start: 0, wasRecoded: true };
}
