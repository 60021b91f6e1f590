import { type Data, DataType, Field } from 'apache-arrow';
import { messageOf } from '../../../common/errors.js';
import { parseJson } from '../../../common/json.js';
import { nodeOf } from '../../../table/arrow/types.js';
import { type Batch, withNulls } from '../../../table/batch.js';
import { type Column, typeOf } from '../../../table/columns.js';
import { inStruct } from '../../../table/nesting.js';
import { batchFromValues } from '../../../table/shred.js';
import { columnReader } from '../../../table/values.js';
import { choicesOf, isJson } from '../../field-types.js';
import { fieldValues, resultCoercer } from './coerce.js';
import { columnOf } from './fields.js';
import { lengthOf, type RawResults } from './raw-results.js';

/** How a result becomes columns: as one of this name, or a field of it in each. */
export type OutputNames = { name: string } | { spread: string[] | 'as-returned' };

type Fail = (row: number, error: unknown) => void;

function valuesOf(raw: RawResults): unknown[] {
  if ('values' in raw) return raw.values;
  if ('fields' in raw) {
    const columns = raw.fields.map(([name, column]) => [name, valuesOf(column)] as const);
    return Array.from({ length: raw.rows }, (_, row) =>
      Object.fromEntries(columns.map(([name, all]) => [name, all[row]])),
    );
  }
  const { field, leaves, rows } = raw;
  const read = columnReader({ columns: [{ node: nodeOf(field) }], leaves: [leaves], rows }, 0);
  const values = Array.from({ length: rows }, (_, row) => read(row));
  return isJson(field) ? values.map((text) => text && parseJson(text as string)) : values;
}

/** A column for each of the named fields. */
function split(raw: RawResults, names: readonly string[], fail: Fail): RawResults[] {
  const rows = lengthOf(raw);
  if ('fields' in raw && raw.fields.every(([name]) => names.includes(name))) {
    const byName = new Map(raw.fields);
    return names.map((name) => byName.get(name) ?? { values: new Array(rows).fill(null) });
  }
  const columns = names.map(() => ({ values: new Array<unknown>(rows).fill(null) }));
  for (const [row, value] of valuesOf(raw).entries()) {
    try {
      const cells = value === null ? [] : fieldValues(value, names);
      for (let field = 0; field < cells.length; field++) columns[field].values[row] = cells[field];
    } catch (error) {
      fail(row, error);
    }
  }
  return columns;
}

/** One column, or one field of a struct that was given field by field. */
class OutputColumn {
  readonly column: Column;
  readonly fit: (value: unknown) => unknown;
  readonly #field: Field;

  constructor(field: Field) {
    this.#field = field;
    this.column = columnOf(field);
    this.fit = resultCoercer(field);
  }

  leavesOf(raw: RawResults, fail: Fail): readonly Data[] {
    const { type } = this.#field;
    if ('field' in raw && this.#isSame(raw.field)) return raw.leaves;
    if ('fields' in raw && DataType.isStruct(type)) {
      const names = type.children.map((child) => child.name);
      const columns = split(raw, names, fail);
      const wrap = (data: Data): Data => inStruct(data, true, { length: data.length, nullCount: 0 });
      return type.children.flatMap((child, index) => new OutputColumn(child).leavesOf(columns[index], fail).map(wrap));
    }
    const cells = valuesOf(raw).map((value, row) => {
      try {
        return this.fit(value);
      } catch (error) {
        fail(row, error);
        return null;
      }
    });
    return batchFromValues([this.column], [cells]).leaves[0];
  }

  #isSame(given: Field): boolean {
    const { node } = this.column;
    const unit = (field: Field): unknown => DataType.isDuration(field.type) && field.type.unit;
    const other = { ...nodeOf(given), name: node.name };
    const isUnchecked = !choicesOf(this.#field);
    return isUnchecked && unit(given) === unit(this.#field) && JSON.stringify(other) === JSON.stringify(node);
  }
}

/** The type of a function's results, once it is known, and the way from results to columns. */
export class ResultType {
  readonly columns: Column[];
  readonly #targets: OutputColumn[];
  /** If results are spread: the names of their fields, and the field for each column. */
  readonly #spread?: { names: string[]; order: number[] };
  readonly #advice: string;

  /** Throws if results of this type cannot be named in that way. */
  constructor(field: Field, naming: OutputNames, isInferred: boolean) {
    this.#advice = isInferred ? ' (inferred from the first results; --returns sets it)' : '';
    const renamed = ({ type, metadata }: Field, name: string): OutputColumn =>
      new OutputColumn(new Field(name, type, true, metadata));
    if ('name' in naming) this.#targets = [renamed(field, naming.name)];
    else {
      const children: Field[] = DataType.isStruct(field.type) ? field.type.children : [];
      const names = children.map((child) => child.name);
      const wanted = naming.spread === 'as-returned' ? names : naming.spread;
      const unnamed = [...names.keys()].filter((index) => !wanted.includes(names[index]));
      const isByName = wanted.every((name) => names.includes(name));
      if ((wanted.length !== names.length && !isByName) || names.length === 0) {
        const due = naming.spread === 'as-returned' ? 'a table is due' : `--as names ${wanted.length} columns`;
        throw new Error(`The result is of type ${typeOf(columnOf(field))}, and ${due}.`);
      }
      const order = wanted.map((name) => (names.includes(name) ? names.indexOf(name) : (unnamed.shift() as number)));
      this.#spread = { names, order };
      this.#targets = order.map((index, position) => renamed(children[index], wanted[position]));
    }
    this.columns = this.#targets.map((target) => target.column);
  }

  /** A cell for each column. It throws if the result does not fit. */
  cellsOf(result: unknown): unknown[] {
    try {
      if (!this.#spread || result === null) return this.#targets.map((target) => target.fit(result));
      const values = fieldValues(result, this.#spread.names);
      return this.#spread.order.map((field, index) => this.#targets[index].fit(values[field]));
    } catch (error) {
      throw new Error(this.#explain(error));
    }
  }

  /** Adds the rows that do not fit to `errors`. Those, and the rows that `isNull` picks, are null in every column. */
  batchOf(raw: RawResults, errors: Map<number, string>, isNull?: (row: number) => boolean): Batch {
    const fail: Fail = (row, error) => {
      if (!errors.has(row) && !isNull?.(row)) errors.set(row, this.#explain(error));
    };
    const fields = this.#spread ? split(raw, this.#spread.names, fail) : [raw];
    const leaves = this.#targets.map((target, index) => target.leavesOf(fields[this.#spread?.order[index] ?? 0], fail));
    const batch = { columns: this.columns, leaves, rows: lengthOf(raw) };
    return errors.size > 0 || isNull ? withNulls(batch, (row) => errors.has(row) || !!isNull?.(row)) : batch;
  }

  #explain(error: unknown): string {
    return `In the result, ${messageOf(error)}${this.#advice}.`;
  }
}
