import { type Field, Utf8 } from 'apache-arrow';
import { failure, messageOf, usageError } from '../../../common/errors.js';
import { fieldText, parseFieldText } from '../../../table/arrow/serialize.js';
import { nameOf } from '../../../table/columns.js';
import type { TypedColumn, TypeInference } from '../../built-in-plugin.js';
import type { PluginShape } from '../../definition.js';
import { declaredField, type FieldType } from '../../field-types.js';
import { TypeInferrer } from './infer-type.js';
import type { RawResults } from './raw-results.js';
import { type OutputNames, ResultType } from './result-type.js';

export interface ResultSchemaOptions {
  declared?: FieldType;
  naming: OutputNames;
  isJson?: boolean;
  /** For a table function, a struct of its input's columns. */
  input?: Field;
}

export const outputNames = (name: string, as: string[] | undefined): OutputNames =>
  as && as.length > 1 ? { spread: as } : { name: as?.[0] ?? name };

/** The type of a plugin's results: declared, or else open until it has been inferred. */
export class ResultSchema implements TypeInference {
  /** The type as text, and as the way from results to columns, once it is known. */
  known?: { text: string; type: ResultType };
  readonly naming: OutputNames;
  readonly isInferred: boolean;
  readonly #inferrer: TypeInferrer;

  constructor({ declared, naming, isJson = false, input }: ResultSchemaOptions) {
    this.naming = naming;
    this.isInferred = !declared;
    this.#inferrer = new TypeInferrer({ isJson }, input);
    if (!declared) return;
    const names = 'spread' in naming && Array.isArray(naming.spread) ? naming.spread : undefined;
    // One type for several names is the type of each.
    const fields = declared.kind === 'struct' ? undefined : names?.map((name) => ({ name, type: declared }));
    try {
      this.#setType(fieldText(declaredField('result', fields ? { kind: 'struct', fields } : declared)));
    } catch (error) {
      throw usageError(messageOf(error), "Give a type for each column, as in --returns 'score:float64,flag:bool'.");
    }
  }

  /** While the type is open, text holds the place of each column's. */
  get adds(): PluginShape['adds'] {
    if (this.known) return this.#columns();
    const names = 'name' in this.naming ? [this.naming.name] : this.naming.spread;
    return (Array.isArray(names) ? names : []).map((name) => ({ name, type: new Utf8() }));
  }

  get knows(): TypeInference['knows'] {
    return this.#inferrer.knows;
  }

  addAnswer(answer: unknown): void {
    const names = 'spread' in this.naming ? this.naming.spread : undefined;
    const items = answer as unknown[];
    const isTuple =
      Array.isArray(names) && (Array.isArray(answer) || ArrayBuffer.isView(answer)) && items.length === names.length;
    this.#inferrer.add(isTuple ? Object.fromEntries(names.map((name, index) => [name, items[index]])) : answer);
  }

  add(sample: unknown): void {
    for (const raw of sample as RawResults[]) {
      if ('values' in raw) for (const value of raw.values) this.addAnswer(value);
      else this.#inferrer.addAll(raw);
    }
  }

  propose(): string {
    if (this.knows === 'nothing' && 'spread' in this.naming) {
      const names = Array.isArray(this.naming.spread) ? this.naming.spread : this.#inferrer.inputNames;
      this.#inferrer.add(Object.fromEntries(names.map((name) => [name, null])));
    }
    return fieldText(this.#inferrer.field('result'));
  }

  adopt(text: string): TypedColumn[] {
    try {
      this.#setType(text);
    } catch (error) {
      throw failure(messageOf(error), 'Check what the function returns, or give its type with --returns.');
    }
    return this.#columns();
  }

  #setType(text: string): void {
    this.known = { text, type: new ResultType(parseFieldText(text), this.naming, this.isInferred) };
  }

  #columns(): TypedColumn[] {
    return (this.known?.type.columns ?? []).map((column) => ({
      name: nameOf(column),
      type: (column.arrowField as Field).type,
      column,
    }));
  }
}
