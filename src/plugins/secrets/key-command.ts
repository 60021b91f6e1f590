import { exec } from 'node:child_process';
import { Condition } from '../../common/condition.js';
import { throwIfStopped, usageError } from '../../common/errors.js';
import { clip } from '../../common/text.js';
import { FatalError } from '../../engine/call-errors.js';
import { beforeNextRequest } from '../../engine/dispatch/call.js';
import type { CallContext } from '../../engine/plugin.js';
import { findCredentials } from './credentials.js';
import { Secrets } from './secrets.js';

const TIMEOUT_MS = 120_000;
/** One input that is refused with so many keys, which work for others, is refused for its own sake. */
const MAX_KEYS_FOR_A_CALL = 12;
const REMEDY = 'Check --key-command: it has to print the key alone, on one line, and exit with 0.';

/** The service has refused the key. */
export class BadKeyError extends FatalError {}

interface Key {
  value: string;
  hasWorked: boolean;
  /** The requests with it that have no answer yet. */
  open: number;
}

function runKeyCommand(command: string, signal: AbortSignal | undefined): Promise<string> {
  return new Promise((resolve, reject) => {
    const fail = (what: string): void => reject(new FatalError(`--key-command ${what}`, { remedy: REMEDY }));
    const child = exec(command, { timeout: TIMEOUT_MS, killSignal: 'SIGKILL', signal }, (error, stdout, stderr) => {
      const key = stdout.trim();
      const said = new Secrets([key, ...findCredentials()]).redact(stderr.trim().split('\n').at(-1) ?? '');
      if (signal?.aborted) reject(signal.reason);
      else if (error?.killed) fail(`did not end within ${TIMEOUT_MS / 1000}s.`);
      else if (error) fail(`exited with ${error.code ?? error.signal}${said ? `: ${clip(said, 300)}` : '.'}`);
      else if (key === '') fail('printed nothing.');
      else if (!/^[\x20-\x7e]+$/.test(key) || /^[{"]/.test(key))
        fail('printed JSON, several lines, or characters that no key has.');
      else resolve(key);
    });
    child.stdin?.end();
  });
}

/** A key that a command prints. When the service refuses it, the command is run again, once for all the calls that wait. */
export class KeyCommand {
  readonly #command: string;
  readonly #onKey: (key: string) => void;
  readonly #signal?: AbortSignal;
  readonly #answered = new Condition();
  #key!: Key;
  #renewing?: Promise<void>;
  #hasLastKeyWorked = true;

  private constructor(command: string, onKey: (key: string) => void, signal: AbortSignal | undefined) {
    this.#command = command;
    this.#onKey = onKey;
    this.#signal = signal;
  }

  /** `onKey` is given each key before it is used, so that it can be masked. */
  static async start(command: string, onKey: (key: string) => void, signal?: AbortSignal): Promise<KeyCommand> {
    const keys = new KeyCommand(command, onKey, signal);
    await keys.#fetch().catch((error: unknown) => {
      throwIfStopped(signal);
      throw error instanceof FatalError ? usageError(error.message, error.remedy) : error;
    });
    return keys;
  }

  /** Makes a request with the current key, and again with a new one if it throws a `BadKeyError`. */
  async use<T>(context: CallContext, send: (key: string) => Promise<T>): Promise<T> {
    for (let tries = 1; ; tries++) {
      while (this.#renewing) await this.#renewing;
      const key = this.#key;
      const refusal = await this.#try(key, send);
      if ('result' in refusal) return refusal.result;
      if (tries === MAX_KEYS_FOR_A_CALL) throw refusal.error;
      if (key === this.#key) this.#renewing ??= this.#renew(key, refusal.error);
      await this.#renewing;
      await beforeNextRequest(context);
    }
  }

  async #try<T>(key: Key, send: (key: string) => Promise<T>): Promise<{ result: T } | { error: BadKeyError }> {
    key.open++;
    try {
      const result = await send(key.value);
      key.hasWorked = true;
      return { result };
    } catch (error) {
      if (error instanceof BadKeyError) return { error };
      throw error;
    } finally {
      key.open--;
      this.#answered.notify();
    }
  }

  /** It rejects, for good, if another key would not help. */
  async #renew(refused: Key, error: BadKeyError): Promise<void> {
    // Refusals come sooner than answers, which may yet show that the key worked.
    await this.#answered.until(() => refused.hasWorked || refused.open === 0);
    if (!refused.hasWorked && !this.#hasLastKeyWorked) throw error;
    this.#hasLastKeyWorked = refused.hasWorked;
    await this.#fetch();
    if (this.#key.value === refused.value)
      throw new FatalError(error.message, { remedy: `--key-command printed the same key again. ${error.remedy}` });
    this.#renewing = undefined;
  }

  async #fetch(): Promise<void> {
    const value = await runKeyCommand(this.#command, this.#signal);
    this.#onKey(value);
    this.#key = { value, hasWorked: false, open: 0 };
  }
}
