// A value of a row, named as a column or as a field inside a struct column.

import { usageError } from '../common/errors.js';
import { textOf } from '../common/text.js';
import type { Value } from '../common/value.js';
import type { Row } from '../engine/plugin.js';
import { annotatedNode } from '../table/arrow/annotate.js';
import { matchName, nameOf } from '../table/columns.js';
import { typeName } from '../table/logical-type.js';
import type { ColumnInfo, TableInfo } from './definition.js';

export interface Cell extends ColumnInfo {
  /** The column, and then the fields that lead to the value. `name` is these with dots between. */
  path: readonly string[];
}

/** `a.b` is the field `b` of the struct `a`, unless a column has that name. An error names `flag`. */
export function findCell(table: TableInfo, name: string, flag: string): Cell {
  const wanted = name.toLowerCase();
  const [root] = table.stored
    .map(nameOf)
    .filter((each) => `${wanted}.`.startsWith(`${each.toLowerCase()}.`))
    .sort((a, b) => b.length - a.length);
  const column = table.find(root === undefined ? name : name.slice(0, root.length), flag);
  const path = [column.name];
  const stored = table.stored.find((each) => nameOf(each) === column.name);
  if (!stored || root.length === name.length) return { ...column, path };

  let node = annotatedNode(stored);
  for (let rest = name.slice(root.length + 1); ; ) {
    if (!typeName(node).startsWith('struct<'))
      throw usageError(
        `${flag}: "${path.join('.')}" holds ${typeName(node)}, which has no field "${rest}".`,
        `Only a struct has fields. Write ${path.join('.')} for the whole value.`,
      );
    const names = node.children.map((child) => child.name);
    const [dotted] = names.filter((each) => `${rest}.`.startsWith(`${each}.`)).sort((a, b) => b.length - a.length);
    const field = matchName(names, dotted ?? rest.split('.')[0], `${flag}, in "${path.join('.')}"`, 'field');
    node = node.children[names.indexOf(field)];
    path.push(field);
    if (field.length === rest.length) return { name: path.join('.'), type: typeName(node), path };
    rest = rest.slice(field.length + 1);
  }
}

/** The columns that a plugin must read for these cells. */
export const columnsOfCells = (cells: readonly Cell[]): string[] => cells.map(({ path }) => path[0]);

/** Null if the value is, or a struct around it. */
export function cellValue(row: Row, { path }: Cell): Value {
  let value = row[path[0]];
  for (let depth = 1; depth < path.length && value !== null; depth++) value = (value as Row)[path[depth]];
  return value;
}

/** A cell as text, in which a null is nothing. */
export function cellText(row: Row, cell: Cell): string {
  const value = cellValue(row, cell);
  return value === null ? '' : textOf(value, cell.type);
}

/** Whether a row has nothing to say in the cells that it is asked for, and so is skipped. */
export const isBlank = (row: Row, cells: readonly Cell[]): boolean =>
  cells.length > 0 && cells.every((cell) => cellText(row, cell).trim() === '');

/** For a job's `settings`, since `reads` does not tell the fields of a struct apart. Undefined if no cell is such a field. */
export const fieldPathsOf = (cells: readonly Cell[]): Array<Cell['path']> | undefined =>
  cells.some(({ path }) => path.length > 1) ? cells.map(({ path }) => path) : undefined;
