import { hash } from 'node:crypto';
import { hashValue } from '../common/hash.js';

export const KEY_BYTES = 16;

/** Plugins with the same namespace share their answers. */
export const cacheNamespace = ({ name, identity }: { name: string; identity: unknown }): string =>
  hashValue([name, identity]);

/** `KEY_BYTES` bytes, with a character for each. Making a Buffer would take twice as long as the hash does. */
export type Digest = string;

/** 128 bits of SHA-256. The namespace is hashed in, so that a file that is renamed or mixed up answers nothing. */
export const digestOf = (namespace: string, key: string): Digest =>
  hash('sha256', namespace + key, 'binary').slice(0, KEY_BYTES);

const PREFIX_BYTES = 6;

/** The part of a digest that an index holds. It only narrows the search: the block has the whole digest. */
export function prefixOf(digest: Digest): number {
  let prefix = 0;
  for (let at = 0; at < PREFIX_BYTES; at++) prefix = 256 * prefix + digest.charCodeAt(at);
  return prefix;
}

/** `prefixOf` one of the digests in a block. */
export const prefixAt = (keys: Buffer, slot: number): number => keys.readUIntBE(slot * KEY_BYTES, PREFIX_BYTES);
