import { type Field, Utf8 } from 'apache-arrow';
import { failure, messageOf, usageError } from '../../../common/errors.js';
import { fieldText, parseFieldText } from '../../../table/arrow/portable.js';
import { nameOf } from '../../../table/columns.js';
import type { TypedColumn, TypeInference } from '../../built-in-plugin.js';
import type { PluginShape } from '../../definition.js';
import type { FieldType } from '../../field-types.js';
import { declaredField } from '../../field-types.js';
import { Guess } from './guess.js';
import type { Produced } from './produced.js';
import { type Naming, ResultType } from './result-type.js';

export interface TypingOptions {
  declared?: FieldType;
  naming: Naming;
  /** Results are read from JSON. */
  isJson?: boolean;
  /** For a table function, a struct of its input's columns. */
  input?: Field;
}

export const namingOf = (name: string, as: string[] | undefined): Naming =>
  as && as.length > 1 ? { spread: as } : { name: as?.[0] ?? name };

/** The type of a plugin's results: declared, or else open until it has been inferred. */
export class Typing implements TypeInference {
  /** The type as text, and as the way from results to columns, once it is known. */
  known?: { text: string; type: ResultType };
  readonly naming: Naming;
  readonly isInferred: boolean;
  readonly #guess: Guess;

  constructor({ declared, naming, isJson = false, input }: TypingOptions) {
    this.naming = naming;
    this.isInferred = !declared;
    this.#guess = new Guess({ isJson }, input);
    if (!declared) return;
    const names = 'spread' in naming && Array.isArray(naming.spread) ? naming.spread : undefined;
    // One type for several names is the type of each.
    const fields = declared.kind === 'struct' ? undefined : names?.map((name) => ({ name, type: declared }));
    try {
      this.#fix(fieldText(declaredField('result', fields ? { kind: 'struct', fields } : declared)));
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
    return this.#guess.knows;
  }

  addAnswer(answer: unknown): void {
    const names = 'spread' in this.naming ? this.naming.spread : undefined;
    const items = answer as unknown[];
    const isTuple =
      Array.isArray(names) && (Array.isArray(answer) || ArrayBuffer.isView(answer)) && items.length === names.length;
    this.#guess.add(isTuple ? Object.fromEntries(names.map((name, index) => [name, items[index]])) : answer);
  }

  add(sample: unknown): void {
    for (const produced of sample as Produced[]) {
      if ('values' in produced) for (const value of produced.values) this.addAnswer(value);
      else this.#guess.addAll(produced);
    }
  }

  propose(): string {
    if (this.knows === 'nothing' && 'spread' in this.naming) {
      const names = Array.isArray(this.naming.spread) ? this.naming.spread : this.#guess.inputNames;
      this.#guess.add(Object.fromEntries(names.map((name) => [name, null])));
    }
    return fieldText(this.#guess.field('result'));
  }

  adopt(text: string): TypedColumn[] {
    try {
      this.#fix(text);
    } catch (error) {
      throw failure(messageOf(error), 'Check what the function returns, or give its type with --returns.');
    }
    return this.#columns();
  }

  #fix(text: string): void {
    this.known = { text, type: new ResultType(parseFieldText(text), this.naming, this.isInferred) };
  }

  #columns(): TypedColumn[] {
    return (this.known?.type.columns ?? []).map((column) => ({
      name: nameOf(column),
      type: (column.hint as Field).type,
      column,
    }));
  }
}
