// docs/wasm-abi.md is the contract. Modules in the wild depend on every name and number here.
import { usageError } from '../../../common/errors.js';
import { type FieldType, typeText } from '../../field-types.js';
import type { Argument, Parameter, Signature } from '../signature.js';

export const ABI = 1;
export const SECTION = 'bucketline';
export const HOST_IMPORTS = 'bucketline';
export const WASI_IMPORTS = 'wasi_snapshot_preview1';
export const callExportOf = (name: string): string => `bucketline_call_${name}`;

/** Bytes in the record of a call: rows, active, args, params, results, and three reserved words. */
export const CALL_BYTES = 32;
/** Bytes in the record of a column: validity, values, offsets, and a reserved word. */
export const COLUMN_BYTES = 16;

export const SCALARS = ['bool', 'int32', 'int64', 'float32', 'float64', 'string'] as const;
export type Scalar = (typeof SCALARS)[number];

export const NUMBER_ARRAYS = { int32: Int32Array, int64: BigInt64Array, float32: Float32Array, float64: Float64Array };

export interface CompleteSignature extends Signature {
  mode: 'row' | 'table';
  args: Argument[];
  params: Parameter[];
  returns: FieldType;
}

/** The column records that a type takes: its own, then one for each field. */
export const recordsOf = (type: FieldType): number => 1 + (type.kind === 'struct' ? type.fields.length : 0);

const isScalar = (type: FieldType): boolean => SCALARS.includes(type.kind as Scalar);

function fits(type: FieldType, value: unknown): boolean {
  if (type.kind === 'string') return typeof value === 'string';
  if (type.kind === 'bool') return typeof value === 'boolean';
  if (type.kind === 'int32') return typeof value === 'number' && (value | 0) === value;
  return type.kind === 'int64' ? Number.isSafeInteger(value) : typeof value === 'number';
}

/** Refuses a signature that leaves something out, or that the ABI cannot carry. */
export function completeSignature(signature: Signature, source: string): CompleteSignature {
  const { name, mode = 'row', args, params = [], returns } = signature;
  function refuse(problem: string, remedy: string): never {
    throw usageError(`${source}: in the signature of ${name}, ${problem}.`, remedy);
  }
  if (mode !== 'row' && mode !== 'table') refuse(`the mode is "${mode}"`, 'A compiled function is "row" or "table".');
  if (!args?.length) refuse('there are no "args"', 'A compiled function takes at least one column.');
  if (!returns) refuse('there is no "returns"', 'Give the type of the result.');
  if (mode === 'table' && returns.kind !== 'struct')
    refuse(`the result is ${typeText(returns)}`, 'A table function returns a struct, whose fields are its columns.');
  for (const { name: place, type } of [...args, { name: 'the result', type: returns }]) {
    if (!(type.kind === 'struct' ? type.fields.every((field) => isScalar(field.type)) : isScalar(type)))
      refuse(`${place} is ${typeText(type)}`, `A compiled function has ${SCALARS.join(', ')} and structs of those.`);
  }
  for (const { name: place, type, default: preset } of params) {
    if (!isScalar(type)) refuse(`the parameter ${place} is ${typeText(type)}`, `Give one of ${SCALARS.join(', ')}.`);
    if (preset !== undefined && !fits(type, preset))
      refuse(`the default of ${place} is ${JSON.stringify(preset)}`, `Give a value of the type ${type.kind}.`);
  }
  return { ...signature, mode, args, params, returns };
}
