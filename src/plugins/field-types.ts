import {
  Bool,
  type DataType,
  DateDay,
  Field,
  Float32,
  Float64,
  Int32,
  Int64,
  List,
  Struct,
  TimestampMicrosecond,
  Utf8,
} from 'apache-arrow';
import { usageError } from '../common/errors.js';
import { JSON_TYPE } from '../common/json-type.js';
import { didYouMean } from '../common/nearest.js';
import { EXTENSION } from '../table/arrow/annotate.js';

const SCALARS = {
  string: new Utf8(),
  int32: new Int32(),
  int64: new Int64(),
  float32: new Float32(),
  float64: new Float64(),
  bool: new Bool(),
  date: new DateDay(),
  timestamp: new TimestampMicrosecond('UTC'),
  json: JSON_TYPE,
};

/** What other languages call these types. A number of no stated size gets the one that holds most. */
const SYNONYMS = new Map(
  Object.entries({
    int64: ['int', 'integer', 'long', 'bigint'],
    float64: ['float', 'double', 'number'],
    bool: ['boolean'],
    string: ['str', 'text'],
    timestamp: ['datetime'],
    list: ['array'],
  }).flatMap(([type, names]) => names.map((name) => [name, type])),
);

export const MAX_DEPTH = 10;

/** A type as it is written after `--field`. */
export type FieldType =
  | { kind: keyof typeof SCALARS }
  | { kind: 'enum'; choices: string[] }
  | { kind: 'list'; item: FieldType }
  | { kind: 'struct'; fields: TypedName[] };

export interface TypedName {
  name: string;
  type: FieldType;
}

export interface FieldSpec extends TypedName {
  /** What follows `=`, if anything does. */
  path?: string;
}

/** Reads `spec` from left to right. Its errors name `source`, and say to write `form`. */
function typeReader(spec: string, source: string, form: string) {
  let rest = spec;
  function take(pattern: RegExp): string | undefined {
    const [all, found] = pattern.exec(rest) ?? [];
    rest = rest.slice(all?.length ?? 0);
    return found ?? all;
  }
  function refuse(problem: string, hint = ''): never {
    const types = `${Object.keys(SCALARS).join(', ')}, list<T>, struct<a:T,b:T> and enum(a|b)`;
    throw usageError(`${source} "${spec}": ${problem}.`, `${hint}Write ${form}. The types are ${types}.`);
  }
  const expect = (pattern: RegExp, what: string): string =>
    take(pattern) ?? refuse(`${what} is missing${rest ? ` before "${rest}"` : ' at the end'}`);

  function readType(depth: number): FieldType {
    const written = expect(/^\s*(\w+)\s*/, 'a type').toLowerCase();
    const word = SYNONYMS.get(written) ?? written;
    if (depth > MAX_DEPTH) refuse(`it is nested more than ${MAX_DEPTH} deep`);
    if (Object.hasOwn(SCALARS, word)) return { kind: word as keyof typeof SCALARS };
    if (word === 'enum') {
      const choices = expect(/^\(([^)]*)\)\s*/, '(a|b)')
        .split('|')
        .map((choice) => choice.trim());
      if (choices.length === 1 && choices[0].includes(','))
        throw usageError(
          `${source} "${spec}": the enum has one choice, "${choices[0]}".`,
          `Put | between the choices, as in enum(${choices[0].split(/\s*,\s*/).join('|')}).`,
        );
      return choices.includes('')
        ? refuse('an enum has an empty choice')
        : { kind: 'enum', choices: [...new Set(choices)] };
    }
    if (word !== 'list' && word !== 'struct')
      refuse(`there is no type "${word}"`, didYouMean(word, Object.keys(SCALARS)));
    expect(/^</, '<');
    const fields: TypedName[] = [];
    do {
      const name = word === 'list' ? '' : expect(/^\s*([^:<>,\s][^:<>,]*?)\s*:/, 'name:');
      if (fields.some((field) => field.name === name)) refuse(`a struct has "${name}" twice`);
      fields.push({ name, type: readType(depth + 1) });
    } while (word === 'struct' && take(/^,/));
    expect(/^>\s*/, '>');
    return word === 'list' ? { kind: 'list', item: fields[0].type } : { kind: 'struct', fields };
  }

  const end = <T>(result: T): T =>
    rest === ''
      ? result
      : refuse(`"${rest}" is left over`, source === '--field' && rest[0] === ',' ? 'Give --field once for each. ' : '');
  return { take, expect, readType, end };
}

export function parseType(spec: string, source: string): FieldType {
  const { readType, end } = typeReader(spec, source, 'a type');
  return end(readType(1));
}

/** The reverse of `parseType`. */
export function typeText(type: FieldType): string {
  if (type.kind === 'list') return `list<${typeText(type.item)}>`;
  if (type.kind === 'struct') return `struct<${type.fields.map((field) => `${field.name}:${typeText(field.type)}`)}>`;
  return type.kind === 'enum' ? `enum(${type.choices.join('|')})` : type.kind;
}

/** Reads `name`, `name:type` or `name:type=path`. Without a type the field is a string. */
export function parseField(spec: string): FieldSpec {
  const { take, expect, readType, end } = typeReader(spec, '--field', 'name:type');
  const name = expect(/^\s*([^:=\s][^:=]*?)\s*(?=[:=]|$)/, 'a name');
  const type: FieldType = take(/^:/) ? readType(1) : { kind: 'string' };
  const path = take(/^=(.*)$/s);
  return end({ name, type, path });
}

export function arrowTypeOf(type: FieldType): DataType {
  if (type.kind === 'list') return new List(new Field('element', arrowTypeOf(type.item), true));
  if (type.kind === 'struct')
    return new Struct(type.fields.map((field) => new Field(field.name, arrowTypeOf(field.type), true)));
  return SCALARS[type.kind === 'enum' ? 'string' : type.kind];
}

export const columnForField = ({ name, type }: TypedName): { name: string; type: DataType; choices?: string[] } => ({
  name,
  type: arrowTypeOf(type),
  choices: type.kind === 'enum' ? type.choices : undefined,
});

const CHOICES = 'bucketline:enum';

export const jsonField = (name: string): Field =>
  new Field(name, new Utf8(), true, new Map([[EXTENSION, 'arrow.json']]));

export const isJson = (field: Field): boolean => field.metadata.get(EXTENSION) === 'arrow.json';

export const choicesOf = (field: Field): string[] | undefined => field.metadata.get(CHOICES)?.split('|');

/** A declared type as a field, whose metadata says what Arrow's types cannot. */
export function declaredField(name: string, type: FieldType): Field {
  if (type.kind === 'json') return jsonField(name);
  if (type.kind === 'enum') return new Field(name, new Utf8(), true, new Map([[CHOICES, type.choices.join('|')]]));
  if (type.kind === 'list') return new Field(name, new List(declaredField('element', type.item)), true);
  if (type.kind !== 'struct') return new Field(name, arrowTypeOf(type), true);
  return new Field(name, new Struct(type.fields.map((field) => declaredField(field.name, field.type))), true);
}

/** The name after `--field` of a field that `declaredField` made for a type without parts. */
export const scalarKindOf = ({ type }: Field): string =>
  Object.entries(SCALARS).find(([, each]) => each === type)?.[0] as string;
