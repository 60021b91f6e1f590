import { hash } from 'node:crypto';
import { hashValue } from '../common/hash.js';

export const KEY_BYTES = 16;

/** Plugins with the same namespace share their answers. */
export const cacheNamespace = ({ name, identity }: { name: string; identity: unknown }): string =>
  hashValue([name, identity]);

/** 128 bits of SHA-256. The namespace is hashed in, so that a file that is renamed or mixed up answers nothing. */
export const digestOf = (namespace: string, key: string): Buffer =>
  hash('sha256', namespace + key, 'buffer').subarray(0, KEY_BYTES);

/** The part of a digest that an index holds. It only narrows the search: the block has the whole digest. */
export const prefixAt = (keys: Buffer, slot: number): number => keys.readUIntBE(slot * KEY_BYTES, 6);
