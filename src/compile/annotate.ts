import { usageError } from '../common/errors.js';
import { didYouMean } from '../common/nearest.js';
import { type FieldType, typeText } from '../plugins/field-types.js';
import type { Signature } from '../plugins/fn/signature.js';
import { type CompleteSignature, completeSignature } from '../plugins/fn/wasm/abi.js';
import type { Declaration, Input, SourceType } from './declaration.js';

const typeOf = ({ kind, fields }: SourceType): FieldType =>
  kind === 'struct' ? { kind, fields: fields.map(({ name, shape }) => ({ name, type: typeOf(shape) })) } : { kind };

export const seesNulls = (shape: SourceType): boolean =>
  shape.takesNull || shape.fields.some((field) => field.shape.takesNull);

/** Adds what a comment or a signature file says to a declaration, and refuses what contradicts it. */
export function annotate(declared: Declaration, written: Signature, where: string): Declaration {
  function refuse(problem: string, remedy: string): never {
    throw usageError(`${where}: the signature of ${declared.name} ${problem}.`, remedy);
  }
  function expectSame(what: string, type: FieldType, shape: SourceType): void {
    const [said, actual] = [typeText(type), typeText(typeOf(shape))];
    if (said !== actual) refuse(`says that ${what} is ${said}, but it is declared as ${actual}`, 'Make the two agree.');
  }

  const { mode, args = [], params = [], returns } = written;
  if (mode !== undefined && mode !== declared.mode)
    refuse(
      `has the mode "${mode}", but it is declared as a ${declared.mode} function`,
      'Leave "mode" out. A compiled row function already runs over whole columns; docs/compile.md shows a table function.',
    );
  if (returns) expectSame('the result', returns, declared.result);
  const names = declared.inputs.map(({ name }) => name);
  for (const { name, type } of [...args, ...params]) {
    const input = declared.inputs.find((each) => each.name === name);
    if (!input)
      refuse(
        `names "${name}", which the function does not take`,
        `${didYouMean(name, names)}It takes ${names.join(', ')}.`,
      );
    expectSame(name, type, input.shape);
  }

  const inputs = declared.inputs.map((input): Input => {
    const [arg, param] = [args.find(({ name }) => name === input.name), params.find(({ name }) => name === input.name)];
    if (arg && param) refuse(`has ${input.name} in both "args" and "params"`, 'Keep one.');
    if (declared.mode === 'table' && (input.isConstant ? arg : param))
      refuse(
        `has ${input.name} in "${arg ? 'args' : 'params'}"`,
        'In a table function, arrays are "args" and the rest "params".',
      );
    if (param) return { ...input, isConstant: true, default: param.default ?? input.default };
    if (!arg) return input;
    if (arg.takesNull && !input.shape.canBeNull && !seesNulls(input.shape))
      refuse(
        `lets ${input.name} be null, which ${input.spelling} cannot hold`,
        'docs/compile.md lists the types that can.',
      );
    const takesNull = input.shape.takesNull || (arg.takesNull && input.shape.canBeNull);
    return { ...input, isConstant: false, shape: { ...input.shape, takesNull } };
  });
  return { ...declared, inputs };
}

export function signatureOf(
  { name, mode, inputs, result }: Declaration,
  cache: boolean | undefined,
  where: string,
): CompleteSignature {
  const args = inputs
    .filter(({ isConstant }) => !isConstant)
    .map(({ name, shape }) => ({ name, type: typeOf(shape), takesNull: seesNulls(shape) }));
  const params = inputs
    .filter(({ isConstant }) => isConstant)
    .map(({ name, shape, default: preset }) => ({ name, type: typeOf(shape), default: preset }));
  return completeSignature({ name, mode, args, params, returns: typeOf(result), cache }, where);
}
