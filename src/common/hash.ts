import { hash } from 'node:crypto';
import { canonicalJson } from './canonical-json.js';

/** 128 bits of SHA-256, in hex. */
export const hashBytes = (bytes: Uint8Array | string): string => hash('sha256', bytes).slice(0, 32);

export const hashValue = (value: unknown): string => hashBytes(canonicalJson(value));
