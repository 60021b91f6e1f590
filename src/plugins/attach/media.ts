// What a file is and how much it holds, from its bytes. Names and declared types are often wrong.

import { messageOf } from '../../common/errors.js';

export type Media = { type: string } & (
  | { kind: 'image'; width: number; height: number }
  | { kind: 'pdf'; pages: number }
  | { kind: 'audio'; seconds: number }
);

export type MediaKind = Media['kind'];

/** Other names of the types that providers list. */
const SYNONYMS: Record<string, string> = { 'image/apng': 'image/png', 'audio/vnd.wave': 'audio/wav' };

export const kindOf = (type: string): MediaKind =>
  type === 'application/pdf' ? 'pdf' : type.startsWith('audio/') ? 'audio' : 'image';

/** Such as `image/png`. */
export async function detectType(bytes: Uint8Array): Promise<string | undefined> {
  const { fileTypeFromBuffer } = await import('file-type');
  const type = (await fileTypeFromBuffer(bytes).catch(() => undefined))?.mime.split(';')[0];
  return type && (SYNONYMS[type] ?? type);
}

async function countPages(bytes: Uint8Array): Promise<number> {
  const { getDocumentProxy } = await import('unpdf');
  // It takes the buffer away from its owner.
  const document = await getDocumentProxy(new Uint8Array(bytes), { verbosity: 0, isEvalSupported: false });
  const pages = document.numPages;
  await document.destroy();
  return pages;
}

async function measure(bytes: Uint8Array, type: string): Promise<Media> {
  const kind = kindOf(type);
  if (kind === 'pdf') return { type, kind, pages: await countPages(bytes) };
  if (kind === 'audio') {
    const { parseBuffer } = await import('music-metadata');
    const { duration } = (await parseBuffer(bytes, type, { duration: true, skipCovers: true })).format;
    if (!duration || !Number.isFinite(duration)) throw new Error('it has no length');
    return { type, kind, seconds: duration };
  }
  const { width, height } = (await import('image-meta')).imageMeta(bytes);
  if (!(width > 0 && height > 0)) throw new Error('it has no size');
  return { type, kind, width, height };
}

/** It throws a clause that says why the file cannot be used. */
export const describeMedia = (bytes: Uint8Array, type: string): Promise<Media> =>
  measure(bytes, type).catch((error: unknown) => {
    const isLocked = (error as Error).name === 'PasswordException';
    throw new Error(isLocked ? 'needs a password' : `is a damaged ${type} (${messageOf(error).replace(/\.$/, '')})`);
  });
