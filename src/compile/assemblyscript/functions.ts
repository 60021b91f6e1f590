import * as compiler from '#assemblyscript';
import {
  type Class,
  type Expression,
  FunctionPrototype,
  type File as ProgramFile,
  PropertyPrototype,
  StringLiteralExpression,
  type Type,
} from '#assemblyscript';
import type { Scalar } from '../../plugins/fn/wasm/abi.js';
import {
  type Declaration,
  type FoundFunction,
  type Input,
  type SourceType,
  UnsupportedSignatureError,
} from '../declaration.js';

const EXACT: Record<string, Scalar> = { bool: 'bool', i32: 'int32', i64: 'int64', f32: 'float32', f64: 'float64' };
/** A column could hold values that these cannot, so they are only results. */
const WIDENED: Record<string, Scalar> = { i8: 'int32', u8: 'int32', i16: 'int32', u16: 'int32', u32: 'int64' };
const ARRAY = /^~lib\/(array\/Array|staticarray\/StaticArray|typedarray\/\w+Array)$/;
// It is declared as a const enum, which cannot be imported by name.
const { CommonFlags } = compiler as unknown as { CommonFlags: Record<'Private' | 'Protected' | 'Generic', number> };
const BOX = '~lib/bucketline/assembly/index/Box';

const nameOf = (type: Type): string =>
  type
    .toString()
    .replace(/[^\s<,(]*\//g, '')
    .replace(/\bString\b/g, 'string');

function itemOf(type: Type): Type | undefined {
  const found = type.getClass();
  return found && !type.isNullableReference && ARRAY.test(found.prototype.internalName)
    ? found.getArrayValueType()
    : undefined;
}

function fieldsOf(owner: Class, what: string, direction: 'in' | 'out'): SourceType['fields'] {
  return [...(owner.members ?? [])].flatMap(([name, member]) => {
    const field = member instanceof PropertyPrototype && member.isField ? member.instance : null;
    if (!field) return [];
    if (field.isAny(CommonFlags.Private | CommonFlags.Protected))
      throw new UnsupportedSignatureError(`${what}, whose field ${name} is not public`);
    return [{ name, shape: shapeOf(field.type, `${what}, whose field ${name} is ${nameOf(field.type)}`, direction) }];
  });
}

/** `what` names the type in a refusal. `spelling` is how the source can write it; a field has none, and is no struct. */
function shapeOf(type: Type, what: string, direction: 'in' | 'out', spelling?: string): SourceType {
  const nullable = type.isNullableReference;
  const plain = { fields: [], boxed: false, canBeNull: nullable, takesNull: nullable };
  const owner = type.getClass();
  if (!owner) {
    const known = direction === 'in' ? EXACT : { ...EXACT, ...WIDENED };
    const name = type.toString();
    if (Object.hasOwn(known, name)) return { ...plain, kind: known[name], spelling: name };
    throw new UnsupportedSignatureError(type.isIntegerValue ? `${what}, where i32 or i64 would do` : what);
  }
  if (owner === owner.program.stringInstance) return { ...plain, kind: 'string', spelling: 'string' };
  const [content] = owner.typeArguments ?? [];
  if (owner.prototype.internalName === BOX && content.isValue)
    return { ...shapeOf(content, what, direction), ...plain, boxed: true };
  if (owner.internalName.startsWith('~lib/') || owner.isInterface || !type.isManaged)
    throw new UnsupportedSignatureError(what);
  if (spelling === undefined) throw new UnsupportedSignatureError(`${what}, and structs do not nest`);
  const fields = fieldsOf(owner, what, direction);
  if (fields.length === 0) throw new UnsupportedSignatureError(`${what}, which has no fields`);
  return { ...plain, kind: 'struct', spelling: `nonnull<${spelling}>`, fields };
}

function literalOf(initializer: Expression, name: string): unknown {
  if (initializer instanceof StringLiteralExpression) return initializer.value;
  const text = initializer.range.toString().replaceAll('_', '');
  if (text === 'true' || text === 'false') return text === 'true';
  if (Number.isFinite(Number(text))) return Number(text);
  throw new UnsupportedSignatureError(`the default of ${name} is not a plain number, string or boolean`);
}

function readFunction(prototype: FunctionPrototype, name: string, file: ProgramFile): Declaration {
  if (prototype.parent !== file)
    throw new UnsupportedSignatureError('it is defined in another file, which can be compiled too');
  const instance = prototype.is(CommonFlags.Generic)
    ? null
    : prototype.program.resolver.resolveFunction(prototype, null);
  if (!instance) throw new UnsupportedSignatureError('it is generic');
  const { parameterTypes, returnType, hasRest } = instance.signature;
  if (hasRest) throw new UnsupportedSignatureError('it takes any number of arguments');
  const isTable = parameterTypes.some(itemOf);

  const inputs = prototype.functionTypeNode.parameters.map((parameter, index): Input => {
    const [type, name, spelling] = [parameterTypes[index], parameter.name.text, parameter.type.range.toString()];
    const item = itemOf(type);
    const shape = shapeOf(item ?? type, `${name} is ${nameOf(type)}`, 'in', item ? `valueof<${spelling}>` : spelling);
    const preset = parameter.initializer ? literalOf(parameter.initializer, name) : undefined;
    return { name, spelling, shape, default: preset, isConstant: isTable ? !item : preset !== undefined };
  });
  const what = `it returns ${nameOf(returnType)}`;
  const row = isTable ? itemOf(returnType) : returnType;
  const result = row && shapeOf(row, what, 'out', '');
  if (!result || (isTable && result.kind !== 'struct'))
    throw new UnsupportedSignatureError(`it takes arrays, but ${what} and not an array of objects`);
  return { name, localName: prototype.name, mode: isTable ? 'table' : 'row', inputs, result };
}

export function functionsIn(file: ProgramFile, path: string): FoundFunction[] {
  return [...(file.exports ?? [])].flatMap(([name, element]) => {
    if (!(element instanceof FunctionPrototype)) return [];
    const { source, start } = element.identifierNode.range;
    const where = element.parent === file ? `${path}:${source.lineAt(start)}` : path;
    return [{ name, where, read: () => readFunction(element, name, file) }];
  });
}
