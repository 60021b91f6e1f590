// Refuses what a provider would refuse, before it is uploaded.

import { sum } from '../../common/collections.js';
import { formatBytes, formatCount, formatDuration, plural } from '../../common/format.js';
import type { Attachment, MediaRules } from './attachment.js';
import { describeMedia, detectType, kindOf, type Media } from './media.js';

/** The size above which no file is read. */
export const largestFile = ({ maxBytes }: MediaRules): number => Math.max(...Object.values(maxBytes));

function findExcess(media: Media, rules: MediaRules): string | undefined {
  const { maxSide = Infinity, maxPixels = Infinity, maxPages = Infinity, maxSeconds = Infinity } = rules;
  if (media.kind === 'pdf')
    return media.pages > maxPages ? `has ${plural(media.pages, 'page')}, and the limit is ${maxPages}` : undefined;
  if (media.kind === 'audio')
    return media.seconds > maxSeconds
      ? `lasts ${formatDuration(media.seconds)}, and the limit is ${formatDuration(maxSeconds)}`
      : undefined;
  const size = `is ${media.width}×${media.height} pixels, and the limit is`;
  if (Math.max(media.width, media.height) > maxSide) return `${size} ${formatCount(maxSide)} on a side`;
  return media.width * media.height > maxPixels ? `${size} ${formatCount(maxPixels)} in all` : undefined;
}

/** It throws a clause that follows the file's name. */
export async function checkFile(bytes: Uint8Array, rules: MediaRules, model: string): Promise<Media> {
  if (bytes.length === 0) throw new Error('is empty');
  const type = await detectType(bytes);
  if (!type || !rules.types.includes(type))
    throw new Error(`is ${type ?? 'not an image, a PDF or audio'}, and ${model} takes ${rules.types.join(', ')}`);
  const most = rules.maxBytes[kindOf(type)] ?? 0;
  if (bytes.length > most) throw new Error(`is ${formatBytes(bytes.length)}, and ${model} takes ${formatBytes(most)}`);
  const media = await describeMedia(bytes, type);
  const excess = findExcess(media, rules);
  if (excess) throw new Error(`${excess} for ${model}`);
  return media;
}

export function checkCount(count: number, { maxFiles = Infinity }: MediaRules, model: string): void {
  if (count > maxFiles) throw new Error(`The row has ${count} files, and ${model} takes ${maxFiles}.`);
}

export function checkTotal(
  files: readonly Attachment[],
  { maxTotalBytes = Infinity }: MediaRules,
  model: string,
): void {
  const total = sum(files, ({ size }) => size);
  if (total > maxTotalBytes)
    throw new Error(`The row's files are ${formatBytes(total)}, and ${model} takes ${formatBytes(maxTotalBytes)}.`);
}
