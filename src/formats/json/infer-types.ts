import { ExactNumber, type Json, type JsonObject, stringifyJson } from '../../common/json.js';
import type { SchemaNode } from '../../table/schema.js';
import { listNode, scalarNode, structNode } from '../../table/schema-nodes.js';
import { NumberRange } from './numbers.js';

/** A column's type, and how a value that is not null is made ready for it where it is not so already. */
export interface JsonColumn {
  node: SchemaNode;
  prepare?: (value: Json) => unknown;
}

/** An object with more keys than this, counted at every depth over all rows, is a map and not a record. */
const MAX_FIELDS = 500;
const [STRING, BOOL, NUMBER, LIST, OBJECT] = [1, 2, 4, 8, 16];

const isContainer = (value: Json): value is Json[] | JsonObject =>
  typeof value === 'object' && value !== null && !(value instanceof ExactNumber);

/** It keeps NaN and Infinity as they were written. */
export const jsonText = (value: Json): string => stringifyJson(value, (number) => number.text);

export const plainText = (value: Json): string => (typeof value === 'string' ? value : jsonText(value));

function countKeys(value: Json): number {
  if (!isContainer(value)) return 0;
  const members = Object.values(value);
  return members.reduce<number>((sum, member) => sum + countKeys(member), Array.isArray(value) ? 0 : members.length);
}

/** All the values that were seen in one place of the records. */
export class InferredType {
  readonly #parent: InferredType | undefined;
  #kinds = 0;
  #numbers: NumberRange | undefined;
  #items: InferredType | undefined;
  #fields: Map<string, InferredType> | undefined;
  #fieldsBelow = 0;
  #isMap = false;

  constructor(parent?: InferredType) {
    this.#parent = parent;
  }

  /** Returns the number of keys in the value. */
  add(value: Json): number {
    if (value === null) return 0;
    if (isContainer(value)) return Array.isArray(value) ? this.#addList(value) : this.#addObject(value);
    if (typeof value === 'string') this.#kinds |= STRING;
    else if (typeof value === 'boolean') this.#kinds |= BOOL;
    else {
      this.#kinds |= NUMBER;
      this.#numbers ??= new NumberRange();
      this.#numbers.add(value);
    }
    return 0;
  }

  #addList(list: Json[]): number {
    this.#kinds |= LIST;
    this.#items ??= new InferredType(this);
    let keys = 0;
    for (const item of list) keys += this.#items.add(item);
    return keys;
  }

  #addObject(object: JsonObject): number {
    this.#kinds |= OBJECT;
    if (this.#isMap) return countKeys(object);
    this.#fields ??= new Map();
    let keys = 0;
    for (const key of Object.keys(object)) {
      let field = this.#fields.get(key);
      if (!field) {
        field = new InferredType(this);
        this.#fields.set(key, field);
        this.#countFields(1);
      }
      keys += 1 + field.add(object[key]);
      if (this.#fieldsBelow <= MAX_FIELDS) continue;
      this.#isMap = true;
      this.#fields = undefined;
      this.#countFields(-this.#fieldsBelow);
      return countKeys(object);
    }
    return keys;
  }

  #countFields(change: number): void {
    this.#fieldsBelow += change;
    if (this.#parent) this.#parent.#countFields(change);
  }

  /** `onMixed` hears of each place whose values had to become text or JSON. */
  column(name: string, onMixed: (path: string) => void, path = name): JsonColumn {
    const kinds = this.#kinds;
    if (kinds === 0 || kinds === STRING) return { node: scalarNode(name, 'string') };
    if (kinds === BOOL) return { node: scalarNode(name, 'bool') };
    const number = kinds === NUMBER && this.#numbers?.node(name);
    if (number) return { node: number };
    if (kinds === LIST) {
      const { node, prepare } = (this.#items as InferredType).column('element', onMixed, `${path}[]`);
      const prepareItem = (item: Json): unknown => (item === null ? null : prepare?.(item));
      return { node: listNode(name, node), prepare: prepare && ((list) => (list as Json[]).map(prepareItem)) };
    }
    if (kinds === OBJECT && this.#fields?.size)
      return structColumn(
        name,
        [...this.#fields].map(([key, shape]) => shape.column(key, onMixed, `${path}.${key}`)),
      );
    if (kinds !== OBJECT) onMixed(path);
    if (kinds & (LIST | OBJECT)) return { node: scalarNode(name, 'json'), prepare: jsonText };
    return { node: scalarNode(name, 'string'), prepare: plainText };
  }
}

export function fieldValue(object: JsonObject, { node, prepare }: JsonColumn): unknown {
  const value = Object.hasOwn(object, node.name) ? object[node.name] : null;
  return value === null || !prepare ? value : prepare(value);
}

function structColumn(name: string, fields: JsonColumn[]): JsonColumn {
  const nodes = fields.map((field) => field.node);
  const node = structNode(name, nodes);
  if (!fields.some((field) => field.prepare)) return { node };
  const prepare = (object: Json): unknown =>
    Object.fromEntries(fields.map((field) => [field.node.name, fieldValue(object as JsonObject, field)]));
  return { node, prepare };
}
