import type { EmbeddedFile } from '../api/json-body.js';
import type { Media, MediaKind } from './media.js';

/** A file that has been checked and hashed. It holds its bytes only if the table does. */
export type Attachment = Media & EmbeddedFile;

/** What one model takes, and what it charges for it. */
export interface MediaRules {
  types: readonly string[];
  /** For one file, before base64. */
  maxBytes: Partial<Record<MediaKind, number>>;
  /** For all the files of a row. */
  maxTotalBytes?: number;
  maxFiles?: number;
  maxSide?: number;
  maxPixels?: number;
  maxPages?: number;
  maxSeconds?: number;
  /** It takes a file or a text, and not both. */
  takesNoText?: boolean;
  tokens(media: Media): number;
  /** Set where `tokens` is a guess. */
  maxTokens?(media: Media): number;
}

export const dataUrlOf = ({ type, base64 }: Attachment): string => `data:${type};base64,${base64}`;

/** Such as `png` or `mp3`. */
export const formatOf = ({ type }: Attachment): string => (type === 'audio/mpeg' ? 'mp3' : type.split('/')[1]);

/** The cache key of an input. Texts alone keep the key that they have without `--attach`. */
export const keyWith = (texts: unknown, attachments: readonly Attachment[]): unknown =>
  attachments.length === 0 ? texts : [texts, attachments.map(({ hash }) => hash)];
