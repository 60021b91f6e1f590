import { hash } from 'node:crypto';
import { messageOf } from '../../common/errors.js';
import { statusOf } from './errors.js';

export interface Body {
  Body: Uint8Array | string;
  ContentLength: number;
  ContentMD5?: string;
}

/** The buckets that take no upload without a checksum, as those with Object Lock. Others are spared the hashing. */
const strictBuckets = new Set<string>();

export async function sendBody<T>(
  bucket: string,
  content: Uint8Array | string,
  send: (body: Body) => Promise<T>,
): Promise<T> {
  // Without the length, the SDK prints a warning about streams for empty text.
  const plain = { Body: content, ContentLength: Buffer.byteLength(content) };
  if (strictBuckets.has(bucket)) return send({ ...plain, ContentMD5: hash('md5', content, 'base64') });
  return send(plain).catch((error: unknown) => {
    if (statusOf(error) !== 400 || !/Content-MD5/i.test(messageOf(error))) throw error;
    strictBuckets.add(bucket);
    return sendBody(bucket, content, send);
  });
}
