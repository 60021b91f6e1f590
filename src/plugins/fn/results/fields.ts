import { DataType, type Field } from 'apache-arrow';
import { nodeOf, storedFieldOf } from '../../../table/arrow/types.js';
import type { Column } from '../../../table/columns.js';

/** Each chunk of results would bring a dictionary of its own. */
const withoutDictionary = (field: Field): Field =>
  DataType.isDictionary(field.type) ? field.clone({ type: field.type.dictionary }) : field;

export const columnOf = (field: Field): Column => ({
  node: nodeOf(field),
  arrowField: storedFieldOf(withoutDictionary(field), false),
});
