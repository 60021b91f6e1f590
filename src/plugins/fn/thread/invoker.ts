import { format } from 'node:util';
import { type Data, Field, makeData, RecordBatch, Schema, Struct, Table, Vector } from 'apache-arrow';
import { collect } from '../../../common/concurrent.js';
import { plural } from '../../../common/format.js';
import { parseFieldText } from '../../../table/arrow/serialize.js';
import type { Batch } from '../../../table/batch.js';
import type { Column } from '../../../table/columns.js';
import { declaredField } from '../../field-types.js';
import { arrayCast, skipRuleOf, valueCast } from '../arguments.js';
import type { FunctionContext } from '../define.js';
import type { UserFunction } from '../load/import-module.js';
import { fromArrays, lengthOf, type RawResults, toRawResults } from '../results/raw-results.js';
import { ResultType } from '../results/result-type.js';
import type { CallPosition, Setup } from './protocol.js';

export type Compiled = (args: Data[], rows: number) => { rows: number; columns: Data[] };

export const logLine = ({ bucket, chunk }: CallPosition, values: unknown[]): string =>
  `[bucket ${bucket}, chunk ${chunk}] ${format(...values)}`;

class Context implements FunctionContext {
  readonly bucket: CallPosition['bucket'];
  readonly chunk: number;
  readonly rows: CallPosition['rows'];

  constructor(
    place: CallPosition,
    readonly params: FunctionContext['params'],
    readonly signal: AbortSignal,
    readonly log: FunctionContext['log'],
  ) {
    this.bucket = place.bucket;
    this.chunk = place.chunk;
    this.rows = place.rows;
  }

  /** In the place of a missing argument, it would turn into NaN or "[object Object]". */
  [Symbol.toPrimitive](): never {
    throw new Error('The function took its context for a value. Does --args name all of its arguments?');
  }
}

async function listOf(result: unknown): Promise<unknown[] | undefined> {
  if (typeof result !== 'object' || result === null) return undefined;
  if (Symbol.asyncIterator in result) return collect(result as AsyncIterable<unknown>);
  return Symbol.iterator in result ? [...(result as Iterable<unknown>)] : undefined;
}

/** A user's function, with the ways to give it rows or columns and to take what it gives. */
export class Invoker {
  readonly setup: Setup;
  readonly columns: Column[];
  readonly resultType?: ResultType;
  readonly skipRule: ReturnType<typeof skipRuleOf>;
  readonly #body: { script: UserFunction } | { compiled: Compiled };
  readonly #print: (line: string) => void;
  readonly #valueCasts: Array<(value: unknown) => unknown>;
  readonly #arrayCasts: Array<(batch: Batch) => Data>;
  readonly #fields: Field[];

  constructor(setup: Setup, body: { script: UserFunction } | { compiled: Compiled }, print: (line: string) => void) {
    const { args, resultType, naming, isInferred } = setup;
    const fields = setup.columns.map(({ field }) => parseFieldText(field));
    this.setup = setup;
    this.#body = body;
    this.#print = print;
    this.columns = setup.columns.map(({ node }, position) => ({ node, arrowField: fields[position] }));
    this.#fields = args.map(({ position }) => fields[position]);
    this.#valueCasts = args.map(({ position, type }) => valueCast(fields[position], type));
    this.#arrayCasts = args.map(({ position, type }) => arrayCast(position, fields[position], type));
    this.skipRule = skipRuleOf(setup);
    if (resultType) this.resultType = new ResultType(parseFieldText(resultType), naming, isInferred);
  }

  get takesColumns(): boolean {
    return 'compiled' in this.#body || this.setup.mode === 'series' || this.setup.mode === 'table';
  }

  contextOf(place: CallPosition, signal: AbortSignal): FunctionContext {
    return new Context(place, this.setup.params, signal, (...values) => this.#print(logLine(place, values)));
  }

  /** `valueAt` reads one row's columns. */
  argumentsOf(valueAt: (position: number) => unknown): unknown[] {
    const { args, isRecord } = this.setup;
    const values = args.map(({ position }, index) => this.#valueCasts[index](valueAt(position)));
    return isRecord ? [Object.fromEntries(args.map(({ name }, index) => [name, values[index]]))] : values;
  }

  call(args: unknown[], context: FunctionContext): unknown {
    return (this.#body as { script: UserFunction }).script(...args, context);
  }

  async callBatch(inputs: unknown[][], context: FunctionContext): Promise<unknown[]> {
    const given = inputs.map((args) => (args.length === 1 ? args[0] : args));
    const results = await listOf(await this.call([given], context));
    if (results?.length === inputs.length) return results;
    throw new Error(
      `The function gave ${results ? plural(results.length, 'result') : 'no list'} for ${plural(inputs.length, 'input')}.`,
    );
  }

  /** `lacksNulls` says that the result is of a form that has no way to say null. */
  async callSeries(batch: Batch, context: FunctionContext): Promise<{ raw: RawResults; lacksNulls: boolean }> {
    const arrays = this.#arrayCasts.map((cast) => cast(batch));
    if ('compiled' in this.#body)
      return { raw: this.#callCompiled(this.#body.compiled, arrays, batch.rows), lacksNulls: false };
    const vectors = arrays.map((data) => new Vector([data]));
    const result = await this.call(vectors, context);
    const raw = toRawResults(this.#named(result));
    if (lengthOf(raw) !== batch.rows)
      throw new Error(`The function gave ${plural(lengthOf(raw), 'result')} for ${plural(batch.rows, 'row')}.`);
    const columns = 'fields' in raw ? Object.values(result as object) : [result];
    return { raw, lacksNulls: columns.every(ArrayBuffer.isView) };
  }

  async callTable(batch: Batch, context: FunctionContext): Promise<RawResults> {
    const { args } = this.setup;
    const children = this.#arrayCasts.map((cast) => cast(batch));
    const refused = args.find(({ takesNull }, index) => takesNull === false && children[index].nullCount > 0);
    if (refused) throw new Error(`The argument ${refused.name} holds a null, and its type does not end in "?".`);
    if ('compiled' in this.#body) return this.#callCompiled(this.#body.compiled, children, batch.rows);
    const fields = children.map(
      ({ type }, index) => new Field(args[index].name, type, true, this.#fields[index].metadata),
    );
    const type = new Struct(fields);
    const table = new Table(new RecordBatch(new Schema(fields), makeData({ type, length: batch.rows, children })));
    const result = (await this.call([table], context)) ?? [];
    const isColumns = typeof result === 'object' && 'getChildAt' in result;
    return toRawResults((isColumns ? undefined : await listOf(result)) ?? result, new Field('', type));
  }

  /** Several results of a series function may come as an array of columns. */
  #named(result: unknown): unknown {
    const { naming, signature } = this.setup;
    const { returns } = signature;
    const names =
      returns?.kind === 'struct' ? returns.fields.map(({ name }) => name) : 'spread' in naming ? naming.spread : [];
    const isColumn = (each: unknown): boolean =>
      ArrayBuffer.isView(each) || (each instanceof Object && 'getChildAt' in each);
    const isTuple =
      Array.isArray(result) && Array.isArray(names) && result.length === names.length && result.every(isColumn);
    return isTuple ? Object.fromEntries(names.map((name, index) => [name, result[index]])) : result;
  }

  #callCompiled(compiled: Compiled, arrays: Data[], count: number): RawResults {
    const { rows, columns } = compiled(arrays, count);
    const { returns } = this.setup.signature;
    if (returns?.kind !== 'struct') return fromArrays(new Field('', columns[0].type, true), columns);
    return {
      rows,
      fields: returns.fields.map(({ name, type }, index) => [
        name,
        fromArrays(declaredField(name, type), [columns[index]]),
      ]),
    };
  }
}
