import {
  Binary,
  Bool,
  DataType,
  Field,
  Float64,
  Int64,
  List,
  Map_,
  makeVector,
  Struct,
  TimestampMicrosecond,
  Utf8,
} from 'apache-arrow';
import { getOrInsert } from '../../../common/collections.js';
import { tryOr } from '../../../common/errors.js';
import { ExactNumber } from '../../../common/json.js';
import { jsonField } from '../../field-types.js';
import { resultCoercer } from './coerce.js';
import type { RawResults } from './raw-results.js';

const SCALARS = {
  bool: new Bool(),
  int64: new Int64(),
  float64: new Float64(),
  string: new Utf8(),
  binary: new Binary(),
  timestamp: new TimestampMicrosecond('UTC'),
};

type Kind = keyof typeof SCALARS | 'json' | 'list' | 'map' | 'struct' | 'arrow';

export interface InferenceRules {
  /** Numbers were read from JSON, where a whole one is written as such. In JavaScript every number is a double. */
  isJson: boolean;
}

function kindOf(value: unknown, { isJson }: InferenceRules): Kind {
  if (typeof value === 'number') return isJson && Number.isSafeInteger(value) ? 'int64' : 'float64';
  if (value instanceof ExactNumber) return /^-?\d+$/.test(value.text) ? 'int64' : 'float64';
  if (typeof value !== 'object')
    return typeof value === 'bigint' ? 'int64' : typeof value === 'boolean' ? 'bool' : 'string';
  if (value instanceof Uint8Array) return 'binary';
  if (value instanceof Date) return 'timestamp';
  return Array.isArray(value) || ArrayBuffer.isView(value) ? 'list' : value instanceof Map ? 'map' : 'struct';
}

/** The type that some values have in common. The first decides, and one that is of another kind has no say. */
export class TypeInferrer {
  readonly #rules: InferenceRules;
  readonly #children = new Map<string, TypeInferrer>();
  readonly #input?: Field;
  #kind?: Kind;
  #exact?: Field;
  /** Set for as long as every value could be from the input's column of this name, whose type it then keeps. */
  #fitsInput?: (value: unknown) => unknown;

  /** `input` is that column, or at the top a struct of them all. */
  constructor(rules: InferenceRules, input?: Field, isTop = true) {
    this.#rules = rules;
    this.#input = input;
    if (input && !isTop) this.#fitsInput = resultCoercer(input);
  }

  get knows(): 'nothing' | 'part' | 'all' {
    if (!this.#kind) return this.#fitsInput ? 'all' : 'nothing';
    const children = [...this.#children.values()];
    const isOpen = ['list', 'map', 'struct'].includes(this.#kind) && children.length === 0;
    return this.#fitsInput || (!isOpen && children.every((child) => child.knows === 'all')) ? 'all' : 'part';
  }

  get inputNames(): string[] {
    return this.#input?.type.children.map((child: Field) => child.name) ?? [];
  }

  addAll(raw: RawResults): void {
    if ('values' in raw) for (const value of raw.values) this.add(value);
    else if ('field' in raw) this.#addExact(raw.field);
    else if (this.#takes('struct')) for (const [name, column] of raw.fields) this.#child(name).addAll(column);
  }

  add(value: unknown): void {
    if (value === null || value === undefined) return;
    const kind = kindOf(value, this.#rules);
    if (this.#fitsInput && !this.#isLikeInput(value)) this.#fitsInput = undefined;
    if (!this.#takes(kind)) return;
    if (ArrayBuffer.isView(value) && kind === 'list') {
      this.#child('element').#addExact(new Field('', makeVector(value as Float64Array).type));
    } else if (kind === 'list') {
      const items = (value as unknown[]).filter((item) => item !== null);
      const kinds = new Set(items.map((item) => kindOf(item, this.#rules).replace('int64', 'float64')));
      if (kinds.size > 1) this.#kind = 'json';
      else for (const item of items) this.#child('element').add(item);
    } else if (kind === 'map') {
      for (const pair of value as Map<unknown, unknown>)
        for (const [index, name] of ['key', 'value'].entries()) this.#child(name).add(pair[index]);
    } else if (kind === 'struct') {
      for (const [name, each] of Object.entries(value)) this.#child(name).add(each);
    }
  }

  /** What has only been null is taken for text. */
  field(name: string): Field {
    const known = this.#exact ?? (this.#fitsInput && this.#input);
    if (known) return new Field(name, known.type, true, known.metadata);
    const inner = (child: string): Field => this.#child(child).field(child);
    switch (this.#kind) {
      case 'list':
        return new Field(name, new List(inner('element')), true);
      case 'map': {
        const pair = new Struct([new Field('key', inner('key').type, false), inner('value')]);
        return new Field(name, new Map_(new Field('entries', pair, false)), true);
      }
      case 'struct':
        // Parquet has no struct without fields.
        return this.#children.size > 0
          ? new Field(name, new Struct([...this.#children.keys()].map(inner)), true)
          : jsonField(name);
      case 'json':
        return jsonField(name);
      default:
        return new Field(name, SCALARS[(this.#kind as keyof typeof SCALARS) ?? 'string'], true);
    }
  }

  #takes(kind: Kind): boolean {
    if (this.#rules.isJson && this.#kind === 'int64' && kind === 'float64') this.#kind = kind;
    this.#kind ??= kind;
    return this.#kind === kind;
  }

  #addExact(field: Field): void {
    if (!DataType.isNull(field.type) && this.#takes('arrow')) this.#exact ??= field;
  }

  #isLikeInput(value: unknown): boolean {
    const { type } = this.#input as Field;
    // These would fit, but an input's value could not have come in that form.
    if (
      typeof value === 'number' &&
      DataType.isFloat(type) &&
      type.precision < 2 &&
      !Object.is(Math.fround(value), value)
    )
      return false;
    if (typeof value === 'number' && (DataType.isDecimal(type) || (DataType.isInt(type) && type.bitWidth === 64)))
      return false;
    return tryOr(() => this.#fitsInput?.(value)) !== undefined;
  }

  #child(name: string): TypeInferrer {
    const findInput = () => this.#input?.type.children?.find((child: Field) => child.name === name);
    return getOrInsert(this.#children, name, () => new TypeInferrer(this.#rules, findInput(), false));
  }
}
