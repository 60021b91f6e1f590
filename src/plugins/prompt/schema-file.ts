// `--schema`: a JSON Schema as columns, as the strict schema that every provider takes, and as a check of the rest.

import { fromJSONSchema } from 'zod';
import { messageOf, usageError } from '../../common/errors.js';
import { isJsonObject, type Json, type JsonObject, toJson } from '../../common/json.js';
import { readBytes } from '../../storage/files.js';
import { displayPath } from '../../storage/paths.js';
import { type FieldType, MAX_DEPTH } from '../field-types.js';
import { type AnswerSchema, closedObject, nullable, type PromptField, schemaOfType } from './schema.js';

/** Providers differ in which of these they take. So the model reads them in the description, and answers are checked here. */
const CONSTRAINTS = [
  ...['minimum', 'maximum', 'exclusiveMinimum', 'exclusiveMaximum', 'multipleOf'],
  ...['minLength', 'maxLength', 'pattern', 'format', 'minItems', 'maxItems', 'uniqueItems'],
];
const UNSUPPORTED = ['not', 'if', 'prefixItems', 'contains', 'dependentSchemas', 'dependentRequired'];
const KINDS = { string: 'string', integer: 'int64', number: 'float64', boolean: 'bool' } as const;
const FORMATS = {
  'string date': 'date',
  'string date-time': 'timestamp',
  'integer int32': 'int32',
  'integer int64': 'int64',
  'number float': 'float32',
  'number double': 'float64',
} as const;

interface Converted {
  type: FieldType;
  isNullable: boolean;
  sent: object;
  checked: object;
  fields?: PromptField[];
}

const isOwnKey = <T extends object>(table: T, key: unknown): key is keyof T => Object.hasOwn(table, String(key));

function typeOfValues(values: readonly Json[]): string[] {
  const types = new Set(values.map((value) => (Number.isInteger(value) ? 'integer' : typeof value)));
  if (types.has('number')) types.delete('integer');
  return [...types];
}

class SchemaReader {
  readonly #root: JsonObject;
  readonly #file: string;

  constructor(root: JsonObject, file: string) {
    this.#root = root;
    this.#file = file;
  }

  convert(given: Json | undefined, path: readonly string[], isRequired = true): Converted {
    if (path.length > MAX_DEPTH) this.#refuse(path, `refers to itself, or is nested more than ${MAX_DEPTH} deep`);
    const { node, isNullable } = this.#flatten(given, path);
    const { sent, checked, ...rest } = this.#convertType(node, path);
    const constraints = CONSTRAINTS.filter(
      (key) => node[key] !== undefined && !(key === 'format' && rest.type.kind !== 'string'),
    );
    const rules = Object.fromEntries(constraints.map((key) => [key, node[key]]));
    const told = constraints.map((key) => `${key}: ${toJson(node[key])}`).join(', ');
    const description = [node.description, (sent as JsonObject).description, told && `(${told})`]
      .filter(Boolean)
      .join(' ');
    const mayBeNull = isNullable || !isRequired;
    const orNull = (schema: object): object => (mayBeNull ? nullable(schema) : schema);
    return {
      ...rest,
      isNullable: mayBeNull,
      sent: { ...orNull({ ...sent, description: undefined }), description: description || undefined },
      checked: orNull({ ...checked, ...rules }),
    };
  }

  /** One node in the place of references, and of a choice between a type and null. */
  #flatten(given: Json | undefined, path: readonly string[]): { node: JsonObject; isNullable: boolean } {
    let node: JsonObject = isJsonObject(given) ? given : given === false ? this.#refuse(path, 'allows no value') : {};
    let isNullable = false;
    for (let steps = 0; node.$ref ?? node.allOf ?? node.anyOf ?? node.oneOf; steps++) {
      if (steps > MAX_DEPTH) this.#refuse(path, 'refers to itself');
      const { $ref, allOf, anyOf, oneOf, ...own } = node;
      const listed = $ref ? [this.#follow($ref, path)] : [allOf ?? anyOf ?? oneOf].flat().filter(isJsonObject);
      const choices = listed.filter((choice) => choice.type !== 'null');
      isNullable ||= choices.length < listed.length;
      const areValues = !allOf && choices.length > 1 && choices.every((choice) => choice.const !== undefined);
      if (choices.length !== 1 && !areValues) this.#refuse(path, allOf ? 'joins several schemas' : 'has several types');
      node = { ...(areValues ? { enum: choices.map((choice) => choice.const) } : choices[0]), ...own };
    }
    const unsupported = UNSUPPORTED.find((key) => node[key] !== undefined);
    if (unsupported) this.#refuse(path, `has "${unsupported}"`);
    const allowed = node.const === undefined ? node.enum : [node.const];
    const values = Array.isArray(allowed) ? allowed.filter((value) => value !== null) : undefined;
    const types = node.type === undefined ? typeOfValues(values ?? []) : [node.type].flat();
    const named = types.filter((type) => type !== 'null');
    if (named.length > 1) this.#refuse(path, 'has several types');
    isNullable ||=
      node.nullable === true || named.length < types.length || (Array.isArray(allowed) && allowed.includes(null));
    const type = named[0] ?? (node.properties ? 'object' : node.items ? 'array' : null);
    return { node: { ...node, type, enum: values ?? null }, isNullable };
  }

  #convertType(node: JsonObject, path: readonly string[]): Omit<Converted, 'isNullable'> {
    const { type, properties, required } = node;
    if (type === 'array') {
      if (Array.isArray(node.items)) this.#refuse(path, 'is a tuple');
      const item = this.convert(node.items, [...path, '[]']);
      return {
        type: { kind: 'list', item: item.type },
        sent: { type, items: item.sent },
        checked: { type, items: item.checked },
      };
    }
    if (type === 'object' && isJsonObject(properties) && Object.keys(properties).length > 0) {
      const parts = Object.entries(properties).map(([name, each]) => ({
        name,
        ...this.convert(each, [...path, name], Array.isArray(required) && required.includes(name)),
      }));
      const objectOf = (side: 'sent' | 'checked'): object => closedObject(parts.map((part) => [part.name, part[side]]));
      const fields = parts.map((part) => ({ name: part.name, type: part.type, isOptional: part.isNullable }));
      return { type: { kind: 'struct', fields }, fields, sent: objectOf('sent'), checked: objectOf('checked') };
    }
    if (type === 'object' || type === null)
      return { type: { kind: 'json' }, sent: schemaOfType({ kind: 'json' }), checked: type ? { type } : {} };
    if (!isOwnKey(KINDS, type)) this.#refuse(path, `has the type ${toJson(type)}, which JSON Schema lacks`);
    const format = `${type} ${node.format}`;
    const plain = { kind: isOwnKey(FORMATS, format) ? FORMATS[format] : KINDS[type] };
    const values = node.enum ?? undefined;
    // The separator of --field cannot be in a choice.
    const isChoice =
      Array.isArray(values) && values.every((value) => typeof value === 'string' && !value.includes('|'));
    return {
      type: isChoice ? { kind: 'enum', choices: values as string[] } : plain,
      sent: { ...schemaOfType(plain), enum: values },
      // Whole numbers are checked with their columns, since they may be too large for a double.
      checked: { type: type === 'integer' ? 'number' : type, enum: values },
    };
  }

  #follow(reference: Json, path: readonly string[]): JsonObject {
    const [start, ...steps] = String(reference).split('/');
    const nameOf = (step: string): string => decodeURIComponent(step).replaceAll('~1', '/').replaceAll('~0', '~');
    const found = steps.reduce<Json | undefined>(
      (node, step) => (isJsonObject(node) ? node[nameOf(step)] : undefined),
      this.#root,
    );
    return start === '#' && isJsonObject(found)
      ? found
      : this.#refuse(path, `refers to ${reference}, which is not in the file`);
  }

  #refuse(path: readonly string[], problem: string): never {
    throw usageError(
      `--schema: in ${this.#file}, ${path.join('.').replaceAll('.[]', '[]') || 'the top'} ${problem}.`,
      'A column needs one type, with or without null. For any JSON value, give the field the schema {}.',
    );
  }
}

async function readJson(path: string): Promise<Json> {
  const text = (await readBytes(path))?.toString();
  if (text === undefined)
    throw usageError(`--schema: there is no file ${displayPath(path)}.`, 'Give the path of a JSON Schema.');
  try {
    return JSON.parse(text.replace(/^\uFEFF/, ''));
  } catch (error) {
    throw usageError(`--schema: ${displayPath(path)} is not JSON: ${messageOf(error)}.`, 'Give a JSON Schema.');
  }
}

function checkerOf(schema: object, file: string): AnswerSchema['findFault'] {
  try {
    const checker = fromJSONSchema(JSON.parse(JSON.stringify(schema)));
    return (answer) => {
      const [issue] = checker.safeParse(JSON.parse(toJson(answer))).error?.issues ?? [];
      return issue && `${issue.path.join('.')}: ${issue.message}`;
    };
  } catch (error) {
    throw usageError(`--schema: ${file} cannot be used: ${messageOf(error)}.`, 'Correct it.');
  }
}

export async function readSchemaFile(path: string): Promise<AnswerSchema> {
  const [json, file] = [await readJson(path), displayPath(path)];
  // As it stands in a request to OpenAI.
  const root = isJsonObject(json) && !json.properties && isJsonObject(json.schema) ? json.schema : json;
  const { fields, sent, checked, isNullable } = isJsonObject(root)
    ? new SchemaReader(root, file).convert(root, [])
    : ({} as Converted);
  if (!fields || isNullable)
    throw usageError(
      `--schema: ${file} does not describe an object with properties, which would become the columns.`,
      'Write it as {"type": "object", "properties": {"name": {…}}, "required": ["name"]}.',
    );
  return { fields, sent, findFault: checkerOf(checked, file) };
}
