import { usageError } from '../../common/errors.js';

/** A key from the environment, without the line break that a file or a paste often adds. */
export function readKey(variable: string): string | undefined {
  const key = process.env[variable]?.trim();
  if (key && !/^[\x20-\x7e]+$/.test(key)) {
    throw usageError(`${variable} holds characters that no key has.`, 'Set it to the key alone, on one line.');
  }
  return key || undefined;
}

/** A shorter secret would match ordinary words. It is masked only after `Bearer`. */
const SHORTEST_SECRET = 4;

/** Masks secrets in text from a server, which may echo them as they were sent, escaped for JSON or for a URL. */
export function redact(text: string, secrets: ReadonlyArray<string | undefined>): string {
  let masked = text;
  for (const secret of secrets) {
    if (!secret) continue;
    const escaped = JSON.stringify(secret).slice(1, -1);
    const prefix = secret.length < SHORTEST_SECRET ? 'Bearer ' : '';
    for (const form of [secret, escaped, escaped.replaceAll('/', '\\/'), encodeURIComponent(secret)]) {
      masked = masked.replaceAll(prefix + form, `${prefix}***`);
    }
  }
  return masked;
}
