import { usageError } from '../../common/errors.js';
import { type FieldType, parseField, type TypedName } from '../field-types.js';

export interface PromptField extends TypedName {
  /** The model may answer null. */
  isOptional?: boolean;
}

/** Reads each `name:type`, or `name:type?` for one that may be null. */
export function parseFields(specs: readonly string[]): PromptField[] {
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

function schemaOfType(type: FieldType): object {
  if (type.kind === 'enum') return { type: 'string', enum: type.choices };
  if (type.kind === 'list') return { type: 'array', items: schemaOfType(type.item) };
  return type.kind === 'struct' ? schemaOf(type.fields) : SCALAR_SCHEMAS[type.kind];
}

/**
 * A JSON Schema that every provider takes as strict. OpenAI wants every property required and no others allowed, and
 * Anthropic enforces no numeric bounds, so those are checked when the answer comes.
 */
export function schemaOf(fields: readonly PromptField[]): object {
  const property = ({ name, type, isOptional }: PromptField): [string, object] => [
    name,
    isOptional ? { anyOf: [schemaOfType(type), { type: 'null' }] } : schemaOfType(type),
  ];
  return {
    type: 'object',
    properties: Object.fromEntries(fields.map(property)),
    required: fields.map((field) => field.name),
    additionalProperties: false,
  };
}
