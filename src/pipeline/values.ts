import { messageOf } from '../common/errors.js';
import { type Declarations, type Option, placeholderOf } from '../common/options.js';
import { capabilitiesOf } from '../storage/paths.js';
import { atLine, type ErrorAtLine, type MapNode, type Node, type TextNode } from './document.js';
import { keyOf, takesPairs } from './keys.js';
import type { Variables } from './variables.js';

const JSON_SCALAR = /^(true|false|null|-?(0|[1-9]\d*)(\.\d+)?([eE][+-]?\d+)?)$/;

/** Turns the file's nodes into what the options' own types take. */
export class ValueParser {
  readonly errorAt: ErrorAtLine;
  readonly variables: Variables;

  constructor(variables: Variables) {
    this.errorAt = variables.errorAt;
    this.variables = variables;
  }

  text(node: Node, key: string): string {
    if (node.kind !== 'text') {
      const remedy = `Give one value. Put it in quotes if it starts with ${node.kind === 'list' ? '[' : '{ or holds ": "'}.`;
      throw this.errorAt(node.line, `"${key}" cannot take a ${node.kind} here.`, remedy);
    }
    if (node.isNull) throw this.errorAt(node.line, `"${key}" has no value.`, 'Give one, or leave the key out.');
    return this.variables.fill(node, key);
  }

  word(node: Node, key: string): string {
    const text = this.text(node, key);
    if (text.trim() === '')
      throw this.errorAt(node.line, `"${key}" is empty.`, 'Give it a value, or leave the key out.');
    return text;
  }

  /** The declared flags that a map has, checked as the command line's would be. */
  flags({ entries }: MapNode, declarations: Declarations): Record<string, unknown> {
    const flags: Record<string, unknown> = {};
    for (const [key, { value }] of entries) {
      const name = Object.keys(declarations).find((each) => keyOf(each) === key);
      if (name) flags[name] = this.#flag(value, key, declarations[name]);
    }
    return flags;
  }

  #flag(node: Node, key: string, option: Option): unknown {
    const value = this.#shaped(node, key, option);
    if (option.isPath) atLine(this.errorAt, node.line, () => capabilitiesOf(String(value)));
    try {
      const parsed = option.type.parse(value as string);
      return typeof parsed === 'boolean' ? parsed : value;
    } catch (error) {
      const written = node.kind === 'text' && node.text !== value ? ` (${node.text})` : '';
      throw this.errorAt(
        node.line,
        `"${key}" cannot be ${JSON.stringify(value)}${written}.`,
        `Give ${messageOf(error)}.`,
      );
    }
  }

  #shaped(node: Node, key: string, option: Option): unknown {
    const placeholder = placeholderOf(option);
    if (!placeholder) return this.text(node, key).toLowerCase();
    const pairs = ({ entries }: MapNode, joint = placeholder.includes(':') ? ':' : '='): string[] =>
      [...entries].map(([name, { value }]) => `${name}${joint}${this.text(value, key)}`);
    const isPairs = (each: Node): each is MapNode => each.kind === 'map' && takesPairs(option);
    if (isPairs(node)) return placeholder.includes(':') ? pairs(node) : this.#json(node, key);
    if (node.kind !== 'list' || !option.type.repeats) return this.text(node, key);
    return node.items.flatMap((item) => (isPairs(item) ? pairs(item) : this.text(item, key)));
  }

  /** A function's constants keep the types that they have in the file. */
  #json(node: Node, key: string): unknown {
    if (node.kind === 'text') return this.#scalar(node, key);
    if (node.kind === 'list') return node.items.map((item) => this.#json(item, key));
    return Object.fromEntries([...node.entries].map(([name, { value }]) => [name, this.#json(value, key)]));
  }

  #scalar(node: TextNode, key: string): unknown {
    if (node.isNull) return null;
    const text = this.variables.fill(node, key);
    if (!node.isPlain || !JSON_SCALAR.test(text)) return text;
    return /^-?\d+$/.test(text) && !Number.isSafeInteger(Number(text)) ? BigInt(text) : JSON.parse(text);
  }
}
