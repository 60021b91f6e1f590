import type { Scalar } from '../plugins/fn/wasm/abi.js';
import type { WorkContext } from '../storage/scratch.js';

export interface SourceType {
  kind: Scalar | 'struct';
  /** Empty unless it is a struct. */
  fields: Array<{ name: string; shape: SourceType }>;
  /** The type of the value as generated code writes it, without its pointer or box. */
  spelling: string;
  /** Behind a C pointer or in a `Box`. A string is not. */
  boxed: boolean;
  canBeNull: boolean;
  takesNull: boolean;
}

export interface Input {
  name: string;
  /** The type of one row's value, if the input is an array. */
  shape: SourceType;
  /** Given by `--param`, and not by a column. */
  isConstant: boolean;
  default?: unknown;
  /** The whole type as the source has it. */
  spelling: string;
}

export interface Declaration {
  name: string;
  /** What its own file calls it, where it is exported under another name. */
  localName?: string;
  mode: 'row' | 'table';
  inputs: Input[];
  result: SourceType;
}

/** Says why a function cannot be called on columns. That is no fault in a helper of other functions. */
export class UnsupportedSignatureError extends Error {}

export interface FoundFunction {
  name: string;
  /** File and line. */
  where: string;
  /** Throws an `UnsupportedSignatureError`. */
  read(): Declaration;
}

export interface SourceFile {
  path: string;
  bytes: Buffer;
}

export interface Unit extends SourceFile {
  functions: Declaration[];
}

export interface Language {
  /** How a function is offered to `compile`, and how it is kept from it. */
  advice: { offer: string; hide: string };
  /** Checks the sources as they are, and lists the functions that each offers. */
  find(sources: readonly SourceFile[], context: WorkContext): Promise<FoundFunction[][]>;
  /** A module with a wrapper for each function, as yet without signatures. */
  build(units: readonly Unit[], context: WorkContext): Promise<Uint8Array>;
}
