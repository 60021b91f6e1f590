import { type LogicalType, logicalTypeOf, repeatedChild, typeName, wrapsElement } from '../../table/logical-type.js';
import { Physical, Repetition, type SchemaNode } from '../../table/schema.js';
import { decimalNode, integerNode, listNode, scalarNode } from '../../table/schema-nodes.js';

function hasSameLayout(a: SchemaNode, b: SchemaNode): boolean {
  if (a.physical !== b.physical || (a.physical === Physical.fixed && a.length !== b.length)) return false;
  const isAlike = (child: SchemaNode, index: number): boolean =>
    child.repetition === b.children[index].repetition && hasSameLayout(child, b.children[index]);
  return a.children.length === b.children.length && a.children.every(isAlike);
}

/** Whether two columns have one type and decode to the same physical arrays. One of them may be required. */
export const isStoredAlike = (a: SchemaNode, b: SchemaNode): boolean =>
  (a.repetition === Repetition.repeated) === (b.repetition === Repetition.repeated) &&
  hasSameLayout(a, b) &&
  typeName(a) === typeName(b);

/** The element of a list, in any of the ways in which lists have been written. */
function elementOf(node: SchemaNode): SchemaNode | undefined {
  const items = node.repetition === Repetition.repeated ? node : repeatedChild(node, 'list');
  if (items && items !== node && wrapsElement(node, items)) return items.children[0];
  return items && { ...items, repetition: Repetition.required };
}

export function nullable(node: SchemaNode): SchemaNode {
  if (node.repetition === Repetition.repeated) return listNode(node.name, elementOf(node) as SchemaNode);
  return node.repetition === Repetition.optional ? node : { ...node, repetition: Repetition.optional };
}

function widenFields(a: readonly SchemaNode[], b: readonly SchemaNode[]): Array<SchemaNode | undefined> {
  const inB = (field: SchemaNode): SchemaNode | undefined => b.find(({ name }) => name === field.name);
  const onlyInB = b.filter((field) => !a.some(({ name }) => name === field.name));
  return [
    ...a.map((field) => (inB(field) ? widen(field, inB(field) as SchemaNode) : nullable(field))),
    ...onlyInB.map(nullable),
  ];
}

const MAX_DECIMAL_DIGITS = 76;

function floatBits(leaf: SchemaNode): number | undefined {
  if (logicalTypeOf(leaf).kind === 'float16') return 16;
  return leaf.physical === Physical.float ? 32 : leaf.physical === Physical.double ? 64 : undefined;
}

function digitsOf(logical: LogicalType): [number, number] | undefined {
  if (logical.kind === 'decimal') return [logical.precision - logical.scale, logical.scale];
  return logical.kind === 'integer'
    ? [String(2n ** BigInt(logical.bits - Number(logical.signed))).length, 0]
    : undefined;
}

function widenLeaves(a: SchemaNode, b: SchemaNode): SchemaNode | undefined {
  // Such as a decimal that one writer stores as an integer and another as bytes.
  if (typeName(a) === typeName(b)) return nullable(a);
  const { name } = a;
  const [first, second] = [logicalTypeOf(a), logicalTypeOf(b)];
  if ('digits' in first && 'digits' in second) {
    // INT96 does not say whether it is in UTC.
    const isInt96 = a.physical === Physical.int96 || b.physical === Physical.int96;
    const isUtc = (logical: LogicalType): boolean => logical.kind === 'timestamp' && logical.utc;
    if (isInt96 || first.kind !== second.kind || isUtc(first) !== isUtc(second)) return undefined;
    return { ...nullable(first.digits > second.digits ? a : b), name };
  }
  if (first.kind === 'integer' && second.kind === 'integer') {
    const signed = first.signed || second.signed;
    const bits = [first, second].map((each) => each.bits * (each.signed === signed ? 1 : 2));
    return integerNode(name, Math.min(64, Math.max(...bits)), signed);
  }
  if (floatBits(a) || floatBits(b)) {
    const [left, right] = [a, b].map((leaf) => {
      const logical = logicalTypeOf(leaf);
      return logical.kind === 'integer' ? 2 * logical.bits : floatBits(leaf);
    });
    return left && right ? scalarNode(name, Math.max(left, right) > 32 ? 'float64' : 'float32') : undefined;
  }
  const [left, right] = [digitsOf(first), digitsOf(second)];
  if (!left || !right) return undefined;
  const scale = Math.max(left[1], right[1]);
  const precision = Math.max(left[0], right[0]) + scale;
  // Few readers take more than 38 digits, so the values must then show that they need no more.
  const limit = [first, second].some((each) => each.kind === 'decimal' && each.precision > 38)
    ? MAX_DECIMAL_DIGITS
    : 38;
  return { ...decimalNode(name, Math.min(precision, limit), scale), length: limit > 38 ? 32 : 16 };
}

/** Whether `wide`, which `widen` made from `node`, may lack some of its values. */
export function mayNotFit(node: SchemaNode, wide: SchemaNode): boolean {
  const [own, wider] = [typeName(node), typeName(wide)];
  return own !== wider && (/\bu?int64|timestamp\(.s|duration/.test(own) || /decimal\((38|76)/.test(wider));
}

/** A type for the values of both, or undefined if they conflict. See `mayNotFit`. */
export function widen(a: SchemaNode, b: SchemaNode): SchemaNode | undefined {
  if (logicalTypeOf(b).kind === 'null') return nullable(a);
  if (logicalTypeOf(a).kind === 'null') return { ...nullable(b), name: a.name };
  if (isStoredAlike(a, b)) return b.repetition === Repetition.optional ? nullable(a) : a;

  const [first, second] = [elementOf(a), elementOf(b)];
  if (first || second) {
    const element = first && second && widen(first, second);
    return element && listNode(a.name, element);
  }
  if (a.physical !== undefined || b.physical !== undefined)
    return a.physical !== undefined && b.physical !== undefined ? widenLeaves(a, b) : undefined;

  const [entries, others] = [repeatedChild(a, 'map'), repeatedChild(b, 'map')];
  if (!entries !== !others || entries?.children.length !== others?.children.length) return undefined;
  const fields =
    entries && others
      ? entries.children.map((field, index) => widen(field, others.children[index]))
      : widenFields(a.children, b.children);
  if (!fields.every((field) => field !== undefined)) return undefined;
  if (!entries || !others) return { ...nullable(a), children: fields };
  // Readers refuse a map whose keys may be null.
  if ([entries, others].every(({ children: [key] }) => key.repetition === Repetition.required))
    fields[0] = { ...fields[0], repetition: Repetition.required };
  return { ...nullable(a), children: [{ ...entries, children: fields }] };
}
