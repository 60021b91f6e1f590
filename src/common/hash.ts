import { hash } from 'node:crypto';

/** 128 bits of SHA-256, in hex. */
export const hashBytes = (bytes: Uint8Array | string): string => hash('sha256', bytes).slice(0, 32);

/** JSON with sorted keys, so that equal values give equal text. It also takes bigints, bytes and maps. */
export function canonicalJson(value: unknown): string {
  return JSON.stringify(value, function (this: Record<string, unknown>, key, converted: unknown) {
    const each = this[key];
    if (typeof each === 'bigint') return { $bigint: String(each) };
    if (typeof each === 'number' && !Number.isFinite(each)) return { $number: String(each) };
    if (each instanceof Uint8Array) return { $bytes: Buffer.from(each).toString('base64') };
    if (each instanceof Map) return { $map: [...each] };
    if (converted === null || typeof converted !== 'object' || Array.isArray(converted)) return converted;
    return Object.fromEntries(Object.entries(converted).sort(([a], [b]) => (a < b ? -1 : 1)));
  });
}

export const hashValue = (value: unknown): string => hashBytes(canonicalJson(value));
