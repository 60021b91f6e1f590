import { scrypt } from 'node:crypto';
import { existsSync } from 'node:fs';
import { isAbsolute } from 'node:path';
import { promisify } from 'node:util';
import { usageError } from '../../common/errors.js';

const CREDENTIAL_WORD =
  /^(auth|authori[sz]ation|authentication|\w*(key|token|secret)|cookie|pass(wd|word)?|pwd?|credentials?|sig|signature|session(id)?|appid|jwt)$/;
/** A variable that nobody named to us is a secret only from this length, since shorter ones are mostly settings. */
const MIN_UNNAMED_LENGTH = 8;

/** By whole words, so that `X-Api-Key` and `accessToken` are, and `author` and `keyword` are not. */
export const isCredential = (name: string): boolean =>
  name.split(/[^a-zA-Z]+|(?<=[a-z])(?=[A-Z])/).some((word) => CREDENTIAL_WORD.test(word.toLowerCase()));

/** A key from the environment, without the line break that a file or a paste often adds. */
export function readKey(variable: string): string | undefined {
  const key = process.env[variable]?.trim();
  if (key && !/^[\x20-\x7e]+$/.test(key))
    throw usageError(`${variable} holds characters that no key has.`, 'Set it to the key alone, on one line.');
  return key || undefined;
}

/** The credentials among named values, by default the environment, which a user's own code could read and repeat. */
export function findCredentials(values: Readonly<Record<string, unknown>> = process.env): string[] {
  return Object.entries(values).flatMap(([name, value]) => {
    if (typeof value !== 'string' || value.length < MIN_UNNAMED_LENGTH) return [];
    const inUrl = /^[a-z][\w+.-]*:\/\/[^/@:]*:([^/]+)@/i.exec(value)?.[1];
    // Such as PWD and SSH_AUTH_SOCK.
    return inUrl ?? (isCredential(name) && !(isAbsolute(value) && existsSync(value)) ? value.trim() : []);
  });
}

/** A hash that may stand in a file name. It is slow and salted, or a weak password could be found from it. */
export const hashSecret = async (text: string, salt: string): Promise<string> =>
  ((await promisify(scrypt)(text, salt, 16)) as Buffer).toString('hex');
