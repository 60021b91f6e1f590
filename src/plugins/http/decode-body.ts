import { isUtf8 } from 'node:buffer';
import { promisify } from 'node:util';
import zlib from 'node:zlib';
import { codeOf } from '../../common/errors.js';
import { formatBytes } from '../../common/format.js';
import { InputError } from '../../engine/call-errors.js';
import type { HttpResponse } from '../../net/transport.js';

type Inflater = (bytes: Buffer, options: { maxOutputLength: number }) => Promise<Buffer>;

const INFLATERS: Record<string, Inflater> = {
  gzip: promisify(zlib.gunzip),
  'x-gzip': promisify(zlib.gunzip),
  br: promisify(zlib.brotliDecompress),
  // Some servers leave out zlib's header.
  deflate: (bytes, options) => promisify((bytes[0] & 15) === 8 ? zlib.inflate : zlib.inflateRaw)(bytes, options),
};
/** Servers also put a charset, or `none`, in the header. As in browsers, what names no compression is passed over. */
const OTHER_COMPRESSIONS = ['zstd', 'compress', 'x-compress', 'dcb', 'dcz', 'aes128gcm'];

/** The answer with its Content-Encoding undone. */
async function inflate(response: HttpResponse, maxBytes: number): Promise<HttpResponse> {
  let { body } = response;
  const codings = response.headers['content-encoding']?.toString().toLowerCase().split(',').reverse() ?? [];
  for (const coding of body.length > 0 ? codings.map((each) => each.trim()).filter(Boolean) : []) {
    if (OTHER_COMPRESSIONS.includes(coding))
      throw new InputError('The answer is compressed in a way that was not asked for.');
    if (!Object.hasOwn(INFLATERS, coding)) continue;
    body = await INFLATERS[coding](body, { maxOutputLength: maxBytes }).catch((error: unknown) => {
      const isLarge = codeOf(error) === 'ERR_BUFFER_TOO_LARGE';
      throw new InputError(
        isLarge ? `The answer is larger than ${formatBytes(maxBytes)}.` : `The answer is not valid ${coding}.`,
      );
    });
  }
  return { ...response, body };
}

const MARKS: Array<[string, string]> = [
  ['efbbbf', 'utf-8'],
  ['fffe', 'utf-16le'],
  ['feff', 'utf-16be'],
];

/** The body as text: by its byte-order mark, else its declared charset, else as UTF-8. */
async function textOfBody({ headers, body }: HttpResponse): Promise<string> {
  const start = body[0] < 0x80 ? '' : body.toString('hex', 0, 3);
  const declared = /charset\s*=\s*"?([\w-]+)/i.exec(headers['content-type']?.toString() ?? '')?.[1];
  let charset = MARKS.find(([mark]) => start.startsWith(mark))?.[1] ?? declared ?? 'utf-8';
  if (/^utf-?8$/i.test(charset)) {
    if (isUtf8(body)) return body.toString().replace(/^\uFEFF/, '');
    charset =
      (!declared &&
        /<(?:meta|\?xml)[^>]*(?:charset|encoding)\s*=\s*["']?((?!utf-?8)[\w-]+)/i.exec(
          body.toString('latin1', 0, 1024),
        )?.[1]) ||
      '';
    if (!charset) throw new InputError('The answer is not UTF-8 text, and names no other charset.');
  }
  const { default: iconv } = await import('iconv-lite');
  // As in browsers, these two mean Windows-1252.
  const name = /^(iso-8859-1|latin1|(us-)?ascii)$/i.test(charset) ? 'windows-1252' : charset;
  if (!iconv.encodingExists(name) || /^(hex|base64)$/i.test(name))
    throw new InputError(`The answer is in the unknown charset ${charset}.`);
  return iconv.decode(body, name);
}

const OTHER_CHARSET = /charset\s*=\s*"?(?!"?utf-?8)/i;

/** The text of a body that needs no decoding but UTF-8's, as nearly all do. */
export function plainText({ headers, body }: HttpResponse): string | undefined {
  const isPlain =
    !headers['content-encoding'] && !(body[0] >= 0x80) && !OTHER_CHARSET.test(String(headers['content-type']));
  return isPlain && isUtf8(body) ? body.toString() : undefined;
}

export const decodeBody = async (response: HttpResponse, maxBytes: number): Promise<string> =>
  textOfBody(await inflate(response, maxBytes));
