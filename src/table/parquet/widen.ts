import { meaningOf, repeatedChild, typeName, wrapsElement } from './meaning.js';
import { Physical, Repetition, type SchemaNode } from './schema.js';
import { listNode } from './types.js';

function hasSameLayout(a: SchemaNode, b: SchemaNode): boolean {
  if (a.physical !== b.physical || (a.physical === Physical.fixed && a.length !== b.length)) return false;
  const isAlike = (child: SchemaNode, index: number): boolean =>
    child.repetition === b.children[index].repetition && hasSameLayout(child, b.children[index]);
  return a.children.length === b.children.length && a.children.every(isAlike);
}

/** Whether two columns have one type and decode to the same bare arrays. One of them may be required. */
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

/** A type that holds the values of both as they are, or undefined if they conflict. */
export function widen(a: SchemaNode, b: SchemaNode): SchemaNode | undefined {
  if (meaningOf(b).kind === 'null') return nullable(a);
  if (meaningOf(a).kind === 'null') return { ...nullable(b), name: a.name };
  if (isStoredAlike(a, b)) return b.repetition === Repetition.optional ? nullable(a) : a;

  const [first, second] = [elementOf(a), elementOf(b)];
  if (first || second) {
    const element = first && second && widen(first, second);
    return element && listNode(a.name, element);
  }
  // Such as a decimal that one writer stores as an integer and another as bytes.
  if (a.physical !== undefined || b.physical !== undefined)
    return typeName(a) === typeName(b) ? nullable(a) : undefined;

  const [entries, others] = [repeatedChild(a, 'map'), repeatedChild(b, 'map')];
  if (!entries !== !others || entries?.children.length !== others?.children.length) return undefined;
  const fields =
    entries && others
      ? entries.children.map((field, index) => widen(field, others.children[index]))
      : widenFields(a.children, b.children);
  if (!fields.every((field) => field !== undefined)) return undefined;
  return { ...nullable(a), children: entries ? [{ ...entries, children: fields }] : fields };
}
