import type { Hooks } from '../../common/hooks.js';
import { annotatedNode } from '../../table/arrow/annotate.js';
import { type Column, nameOf, typeOf } from '../../table/columns.js';
import { logicalTypeOf } from '../../table/logical-type.js';
import { isOrdered } from '../metadata/categories.js';
import { namePattern, namesColumn } from './column-names.js';

/** What SQL sees of the types that only the Arrow schema names. */
const STORED_AS: Record<string, string | undefined> = {
  duration: 'the number of its ticks',
  period: 'the number that pandas stores for it',
  int128: 'its bytes',
};

function comparesOrder(sql: string, name: string): boolean {
  const after = String.raw`\s*(<(?!>)|>|(not\s+)?between\b)`;
  const before = String.raw`(<=?|(?<!<)>=?|\b(min|max)\(|\border\s+by\b[^()]*?)\s*`;
  return new RegExp(`${namePattern(name)}${after}|${before}${namePattern(name)}`, 'iu').test(sql);
}

/** Warns of each column that the SQL uses and that DuckDB reads in another way than its writer does. */
export function warnOfSqlTypes(columns: readonly Column[], sql: string, { onWarning }: Hooks): void {
  for (const column of columns) {
    const name = nameOf(column);
    const stored = STORED_AS[logicalTypeOf(annotatedNode(column)).kind];
    if (stored && namesColumn(sql, name)) onWarning?.(`"${name}" is a ${typeOf(column)}, and SQL sees only ${stored}.`);
    if (isOrdered(column) && comparesOrder(sql, name))
      onWarning?.(
        `SQL compares "${name}" as text, and not by the order of its categories. List the wanted ones with IN, and sort with order-by.`,
      );
  }
}
