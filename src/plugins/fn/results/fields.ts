import { DataType, Field, List, Struct, Utf8 } from 'apache-arrow';
import { EXTENSION } from '../../../table/arrow/hinted.js';
import { hintOf, nodeOf } from '../../../table/arrow/types.js';
import type { Column } from '../../../table/columns.js';
import { arrowTypeOf, type FieldType } from '../../field-types.js';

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

/** Each chunk of results would bring a dictionary of its own. */
const withoutDictionary = (field: Field): Field =>
  DataType.isDictionary(field.type) ? field.clone({ type: field.type.dictionary }) : field;

export const columnOf = (field: Field): Column => ({
  node: nodeOf(field),
  hint: hintOf(withoutDictionary(field), false),
});
