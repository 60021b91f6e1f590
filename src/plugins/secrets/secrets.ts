import { createCipheriv, createDecipheriv, randomBytes, scryptSync } from 'node:crypto';
import { getOrInsert } from '../../common/collections.js';
import { findSecrets, formsOf } from './search.js';

const MASK = '***';
/** A shorter secret would match ordinary words. It is found only after `Bearer`. */
const MIN_LENGTH = 4;
const MIN_PART_LENGTH = 8;

/** A noncharacter, which text should not hold. Two of them enclose what stands in a secret's place. */
const MARK = '\uFFFF';
const MARKED = /\uFFFF(?:(\d+)|=([\w-]*))\uFFFF/g;
const CIPHER = 'aes-128-gcm';
const [IV_BYTES, TAG_BYTES] = [12, 16];

interface Secret {
  value: string;
  forms: string[];
  mask: string;
}

/** What a server may echo by itself: the token after a scheme, the password in Basic credentials, or one cookie. */
function partsOf(value: string): string[] {
  const token = /^[A-Za-z][\w-]* +(\S+)$/.exec(value)?.[1] ?? value;
  const decoded = /^[A-Za-z\d+/]+=*$/.test(token) ? Buffer.from(token, 'base64').toString('latin1') : '';
  const login = /^[ -~]*:[ -~]*$/.test(decoded) ? decoded : token;
  const [, user = '', password = ''] = /^([^\s:]*):(?!\/\/)(.*)$/.exec(login) ?? [];
  const named = [...value.matchAll(/(?:^|[\s;,])[\w.-]+="?([^\s;,"]+)/g)].map(([, each]) => each);
  // Some services take their key as the user's name.
  return [token, login, password.length > 1 ? password : user, ...named].filter(
    (part) => part.length >= MIN_PART_LENGTH,
  );
}

/** Keeps secrets out of messages and stored answers, however a server escapes them. */
export class Secrets {
  readonly #secrets = new Map<string, Secret>();
  readonly #keys = new Map<string, Buffer>();
  readonly #hidden = new Map<string, string>();
  readonly #revealed = new Map<string, string>();

  constructor(values: Iterable<string | undefined> = []) {
    for (const value of values) if (value) this.add(value);
  }

  get isEmpty(): boolean {
    return this.#secrets.size === 0;
  }

  /** `mask` takes its place in messages. */
  add(secret: string, mask = MASK): void {
    const prefix = secret.length < MIN_LENGTH ? 'Bearer ' : '';
    for (const value of [prefix + secret, ...partsOf(secret)])
      this.#secrets.set(value, { value, forms: formsOf(value), mask: prefix + mask });
  }

  isIn(text: string): boolean {
    return findSecrets(text, [...this.#secrets.values()]).length > 0;
  }

  /** The text for a message. Call this before cutting it short. */
  redact(text: string): string {
    return this.#replace(text, (_, { mask }) => mask);
  }

  /**
   * The text for the cache. Each echo of a secret is encrypted with that secret, so that only its owner gets the text
   * back. The key is slow to derive and salted, or a weak password could be found from it.
   */
  hide(text: string, salt: string): string {
    return this.#replace(
      text,
      (echo, { value }) => {
        return getOrInsert(this.#hidden, echo, () => `${MARK}=${this.#encrypt(echo, value, salt)}${MARK}`);
      },
      (between) => between.replaceAll(MARK, `${MARK}=${MARK}`),
    );
  }

  /**
   * The text as it was before `hide`, but for a secret that has since been changed, which is masked. `numbered` has
   * what the first release stored as numbers.
   */
  reveal(text: string, salt: string, numbered: readonly string[] = []): string {
    if (!text.includes(MARK)) return text;
    return text.replace(MARKED, (mark, number: string | undefined, sealed: string) => {
      if (number !== undefined) return numbered[Number(number)] ?? mark;
      return getOrInsert(this.#revealed, sealed, () => (sealed ? this.#decrypt(sealed, salt) : MARK));
    });
  }

  #replace(text: string, replace: (echo: string, secret: Secret) => string, keep = (rest: string) => rest): string {
    let [result, copied] = ['', 0];
    for (const { span, secret } of findSecrets(text, [...this.#secrets.values()])) {
      result += keep(text.slice(copied, span[0])) + replace(text.slice(...span), secret);
      copied = span[1];
    }
    return result + keep(text.slice(copied));
  }

  #keyFor(secret: string, salt: string): Buffer {
    return getOrInsert(this.#keys, salt + secret, () => scryptSync(secret, salt, 16));
  }

  #encrypt(echo: string, secret: string, salt: string): string {
    const iv = randomBytes(IV_BYTES);
    const cipher = createCipheriv(CIPHER, this.#keyFor(secret, salt), iv);
    return Buffer.concat([iv, cipher.update(echo, 'utf16le'), cipher.final(), cipher.getAuthTag()]).toString(
      'base64url',
    );
  }

  #decrypt(sealed: string, salt: string): string {
    const bytes = Buffer.from(sealed, 'base64url');
    for (const secret of this.#secrets.keys()) {
      try {
        const decipher = createDecipheriv(CIPHER, this.#keyFor(secret, salt), bytes.subarray(0, IV_BYTES));
        decipher.setAuthTag(bytes.subarray(-TAG_BYTES));
        return Buffer.concat([decipher.update(bytes.subarray(IV_BYTES, -TAG_BYTES)), decipher.final()]).toString(
          'utf16le',
        );
      } catch {
        // It was encrypted with another secret.
      }
    }
    return MASK;
  }
}
