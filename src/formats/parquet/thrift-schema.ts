import { bytesAsText } from '../../common/text.js';
import { Repetition, type SchemaNode, type ThriftFields } from '../../table/schema.js';
import { withLeadingByte } from './thrift.js';

/** The top-level columns of a footer's flat, depth-first list. */
export function readSchema(elements: ThriftFields[]): SchemaNode[] {
  let next = 0;
  function readNode(): SchemaNode {
    const element = elements[next++];
    const children = Array.from({ length: element.field_5 ?? 0 }, readNode);
    return {
      name: bytesAsText(element.field_4),
      repetition: element.field_3 ?? Repetition.required,
      physical: children.length > 0 ? undefined : element.field_1,
      length: element.field_2,
      convertedType: element.field_6,
      scale: element.field_7,
      precision: element.field_8,
      fieldId: element.field_9,
      logicalType: element.field_10,
      children,
    };
  }
  return readNode().children;
}

function writeLogicalType(type: ThriftFields | undefined): ThriftFields | undefined {
  const { field_10: integer, field_16: variant } = type ?? {};
  if (integer) return { field_10: withLeadingByte(integer) };
  if (variant) return { field_16: withLeadingByte(variant) };
  return type;
}

function writeNode(node: SchemaNode): ThriftFields[] {
  const element = {
    field_1: node.physical,
    field_2: node.length,
    field_3: node.repetition,
    field_4: node.name,
    field_5: node.physical === undefined ? node.children.length : undefined,
    field_6: node.convertedType,
    field_7: node.scale,
    field_8: node.precision,
    field_9: node.fieldId,
    field_10: writeLogicalType(node.logicalType),
  };
  return [element, ...node.children.flatMap(writeNode)];
}

export const writeSchema = (columns: readonly SchemaNode[]): ThriftFields[] => [
  { field_4: 'schema', field_5: columns.length },
  ...columns.flatMap(writeNode),
];
