import { usageError } from '../../common/errors.js';
import type { Json } from '../../common/json.js';
import { type FieldType, parseField, type TypedName } from '../field-types.js';

export interface PromptField extends TypedName {
  /** The model may answer null. */
  isOptional?: boolean;
}

/** What an answer has to be. */
export interface AnswerSchema {
  fields: PromptField[];
  /** A JSON Schema that every provider takes as strict. */
  sent: object;
  /** For `--schema`: the rules that types cannot state, among them which values may be null. */
  findFault?(answer: Json): string | undefined;
}

/** Reads each `name:type`, or `name:type?` for one that may be null. */
function parseFields(specs: readonly string[]): PromptField[] {
  const fields: PromptField[] = [];
  for (const spec of specs) {
    const bare = spec.replace(/\?\s*$/, '');
    const { name, type, path } = parseField(bare);
    if (path !== undefined)
      throw usageError(`--field "${spec}": a model's answer has no paths.`, 'Write name:type, without the =.');
    if (fields.some((field) => field.name === name))
      throw usageError(`--field: "${name}" is given twice.`, 'Give each field a name of its own.');
    fields.push({ name, type, isOptional: bare !== spec });
  }
  return fields;
}

const SCALAR_SCHEMAS = {
  string: { type: 'string' },
  int32: { type: 'integer' },
  int64: { type: 'integer' },
  float32: { type: 'number' },
  float64: { type: 'number' },
  bool: { type: 'boolean' },
  date: { type: 'string', format: 'date' },
  timestamp: { type: 'string', format: 'date-time' },
  // A strict schema has no way to say "anything".
  json: { type: 'string', description: 'Any JSON value, written out as text' },
};

export function schemaOfType(type: FieldType): object {
  if (type.kind === 'enum') return { type: 'string', enum: type.choices };
  if (type.kind === 'list') return { type: 'array', items: schemaOfType(type.item) };
  return type.kind === 'struct' ? schemaOf(type.fields) : SCALAR_SCHEMAS[type.kind];
}

export const nullable = (schema: object): object => ({ anyOf: [schema, { type: 'null' }] });

/** OpenAI wants every property required, and no others allowed. */
export const closedObject = (properties: ReadonlyArray<[string, object]>): object => ({
  type: 'object',
  properties: Object.fromEntries(properties),
  required: properties.map(([name]) => name),
  additionalProperties: false,
});

/** Anthropic enforces no numeric bounds, so those are checked when the answer comes. */
const schemaOf = (fields: readonly PromptField[]): object =>
  closedObject(
    fields.map(({ name, type, isOptional }) => [name, isOptional ? nullable(schemaOfType(type)) : schemaOfType(type)]),
  );

export function schemaOfFields(specs: readonly string[]): AnswerSchema {
  const fields = parseFields(specs);
  return { fields, sent: schemaOf(fields) };
}
