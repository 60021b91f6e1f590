import { BucketlineError, usageError } from '../common/errors.js';
import { didYouMean } from '../common/nearest.js';
import { isCredential } from '../plugins/secrets/credentials.js';
import { Secrets } from '../plugins/secrets/secrets.js';
import { displayPath } from '../storage/paths.js';
import { type ErrorAtLine, errorAtLineIn, type TextNode } from './document.js';
import { optionFor } from './keys.js';
import { type Escape, forShell, forSql } from './quoting.js';

const NAME = '[A-Za-z_]\\w*';
const REFERENCE = new RegExp(`\\$\\$\\{|\\$\\{(?:(${NAME})(?::-([^{}]*))?\\})?`, 'g');
const ASSIGNMENT = new RegExp(`^(${NAME})=(.*)$`, 's');

const ESCAPES: Record<string, Escape | undefined> = {
  sql: forSql,
  shell: process.platform === 'win32' ? undefined : forShell,
};

/** A shorter value would be found in ordinary words. */
const MIN_MASKED = { named: 4, sent: 8 };

const spelled = (name: string): string => `\${${name}}`;

/** Fills in `${NAME}`, and keeps the values that may be secret out of messages. */
export class Variables {
  /** How many references have been filled in. */
  uses = 0;
  readonly errorAt: ErrorAtLine;
  readonly #given = new Map<string, string>();
  readonly #used = new Set<string>();
  readonly #secrets = new Secrets();

  constructor(file: string, assignments: readonly string[] = []) {
    this.errorAt = errorAtLineIn(file);
    for (const assignment of assignments) {
      const [, name, value] = ASSIGNMENT.exec(assignment) ?? [];
      if (!name) throw usageError('--set takes a name and a value.', 'Write --set NAME=value.');
      this.#given.set(name, value);
    }
  }

  /** The text of a value of `key`. A variable's own text is put in once, and never read for more variables. */
  fill(node: TextNode, key: string): string {
    const { syntax = '', mayHoldSecrets = false } = optionFor(key);
    let [filled, end] = ['', 0];
    for (const { 0: whole, 1: name, 2: fallback, index } of node.text.matchAll(REFERENCE)) {
      filled += node.text.slice(end, index);
      end = index + whole.length;
      if (whole.startsWith('$$')) {
        filled += whole.slice(1);
        continue;
      }
      const line = node.lineOf(node.text.slice(index, end + 1).trimEnd());
      if (!name) {
        const remedy = `Write ${spelled('NAME')} or ${spelled('NAME:-default')}, or $\${ for the characters themselves.`;
        throw this.errorAt(line, `"${key}" has a \${ that starts no variable.`, remedy);
      }
      const value = this.#valueOf(name, fallback, line);
      // A variable that is the whole value is the query or the command itself.
      const escaped = whole === node.text.trim() ? value : (ESCAPES[syntax]?.(value, filled) ?? value);
      if (value !== fallback) this.#remember(name, mayHoldSecrets, value, escaped);
      filled += escaped;
    }
    return filled + node.text.slice(end);
  }

  /** With a default in the file, a misspelt `--set` would otherwise go unnoticed. */
  checkAllUsed(file: string): void {
    const unused = [...this.#given.keys()].find((name) => !this.#used.has(name));
    if (unused === undefined) return;
    const used = [...this.#used];
    throw usageError(
      `--set: ${displayPath(file)} has no ${spelled(unused)}.`,
      used.length > 0 ? `${didYouMean(unused, used)}It has: ${used.join(', ')}.` : 'It has no variables.',
    );
  }

  /** Puts `${NAME}` back in place of each secret. */
  mask(text: string): string {
    return this.#secrets.redact(text);
  }

  /** The error without secrets. Its cause cannot be masked, so that is left out. */
  maskError(error: BucketlineError): BucketlineError {
    if (this.#secrets.isEmpty) return error;
    const masked = new BucketlineError(error.code, this.mask(error.message), this.mask(error.remedy));
    return Object.assign(masked, { summary: error.summary });
  }

  /** An empty value counts as none: `${LAKE}/raw` must not become `/raw`. */
  #valueOf(name: string, fallback: string | undefined, line: number): string {
    this.uses++;
    this.#used.add(name);
    const found = this.#given.get(name) ?? (Object.hasOwn(process.env, name) ? process.env[name] : undefined);
    const value = found?.replace(/\r?\n$/, '') || fallback;
    if (value !== undefined) return value;
    const alike = Object.keys(process.env).filter((each) => Math.abs(each.length - name.length) < 2);
    const hint = found === undefined && (didYouMean(name, [...this.#given.keys()]) || didYouMean(name, alike));
    throw this.errorAt(
      line,
      `the variable ${name} is ${found === undefined ? 'not set' : 'empty'}.`,
      `${hint || ''}Export it, give --set ${name}=…, or write ${spelled(`${name}:-default`)}.`,
    );
  }

  #remember(name: string, mayHoldSecrets: boolean, value: string, escaped: string): void {
    const isSigned = displayPath(value) !== value;
    const shortest = isCredential(name) ? MIN_MASKED.named : (mayHoldSecrets || isSigned) && MIN_MASKED.sent;
    if (shortest === false || value.length < shortest) return;
    for (const form of [value, escaped]) this.#secrets.add(form, spelled(name));
  }
}
