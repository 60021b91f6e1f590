// The log holds a partition column's values as text.

import { failure } from '../../common/errors.js';
import { textOf } from '../../common/text.js';
import type { Value } from '../../common/value.js';
import type { Column } from '../../table/columns.js';
import { converterFor, type PhysicalValue } from '../../table/physical-values.js';
import type { SchemaNode } from '../../table/schema.js';
import { decimalNode, type ScalarType, scalarNode } from '../../table/schema-nodes.js';
import { type AddFile, mappingOf } from './actions.js';
import type { Snapshot } from './log.js';
import { type DeltaField, type DeltaType, parseFields, typeText } from './schema.js';
import { physicalNameOf } from './stored-columns.js';

const SCALARS: Record<string, ScalarType> = {
  string: 'string',
  boolean: 'bool',
  integer: 'int32',
  long: 'int64',
  float: 'float32',
  double: 'float64',
  date: 'date',
  timestamp: 'timestamptz',
  timestamp_ntz: 'timestamp',
};
const [INT_8, INT_16] = [15, 16];

function nodeOf(name: string, type: string): SchemaNode | undefined {
  const [, precision, scale] = /^decimal\((\d+),(\d+)\)$/.exec(type) ?? [];
  if (precision) return decimalNode(name, Number(precision), Number(scale));
  if (type === 'byte' || type === 'short')
    return { ...scalarNode(name, 'int32'), convertedType: type === 'byte' ? INT_8 : INT_16 };
  if (type === 'binary') return { ...scalarNode(name, 'string'), convertedType: undefined, logicalType: undefined };
  return Object.hasOwn(SCALARS, type) ? scalarNode(name, SCALARS[type]) : undefined;
}

function parse(type: string, text: string): unknown {
  if (/^(byte|short|integer|long)$/.test(type)) return /^-?\d+$/.test(text) ? BigInt(text) : undefined;
  if (type === 'boolean') return { true: true, false: false }[text.toLowerCase()];
  if (type === 'binary') return Buffer.from(text);
  if (type !== 'float' && type !== 'double') return text;
  const number = Number(text.replace(/inf$/i, 'Infinity'));
  return Number.isNaN(number) && !/^nan$/i.test(text) ? undefined : number;
}

interface PartitionColumn {
  column: Column;
  /** Gives undefined for text that is not of the column's type. */
  stored(text: string | null): PhysicalValue | null | undefined;
}

/** Undefined for a type that cannot be partitioned by. */
function partitionColumn(field: DeltaField): PartitionColumn | undefined {
  const type = typeText(field.type);
  const node = nodeOf(field.name, type);
  if (!node) return undefined;
  const convert = converterFor(node);
  return { column: { node }, stored: (text) => (text === null ? null : convert(parse(type, text))) };
}

/** Partition values are taken from the log, since the extension gives null for them under column mapping. */
export function partitionsOf({ log, metadata }: Snapshot) {
  const fields = parseFields(metadata.schemaString);
  return metadata.partitionColumns.map((name) => {
    const position = fields.findIndex((field) => field.name.toLowerCase() === name.toLowerCase());
    const field = fields[position];
    const typed = field && partitionColumn(field);
    const mismatch = (what: string) =>
      failure(
        `The partition column "${name}" of ${log.table} ${what}.`,
        'Write the table again without that partition.',
      );
    if (!typed) throw mismatch(field ? `is ${typeText(field.type)}, which cannot be read` : 'is not in its schema');
    const key = mappingOf(metadata) === 'none' ? name : physicalNameOf(field, mappingOf(metadata));
    function read(file: AddFile | undefined): { text: string | null; value: PhysicalValue | null } {
      // The protocol makes a null of empty text.
      const text = file?.partitionValues[key] || null;
      const value = typed?.stored(text);
      if (value === undefined) throw mismatch(`has the value "${text}", which is no ${typeText(field.type)}`);
      return { text, value };
    }
    return { name: field.name, partition: { column: typed.column, position }, read };
  });
}

/** Whether Delta's readers agree on the text of its values. */
export const canPartitionBy = (field: DeltaField): boolean => field.type !== 'binary' && !!partitionColumn(field);

/** A value as the log has it. A time with a zone is in UTC, which spares readers a guess at the writer's zone. */
export function partitionText(type: DeltaType, value: Value): string | null {
  if (value === null) return null;
  const text = textOf(value, type === 'float' ? 'float32' : undefined);
  if (type === 'timestamp_ntz') return text.replace('T', ' ');
  return type === 'timestamp' ? text.replace(/(\.\d{6})\d+/, '$1').replace(/Z?$/, 'Z') : text;
}
