import { DataType } from 'apache-arrow';

function show(value: unknown): string {
  if (typeof value === 'string') return JSON.stringify(value.length > 40 ? `${value.slice(0, 40)}…` : value);
  return typeof value === 'object' ? (Array.isArray(value) ? 'a list' : 'an object') : String(value);
}

function wholeNumber(value: unknown, bits: number, signed: boolean): bigint | number | undefined {
  if (typeof value !== 'bigint' && !Number.isSafeInteger(value)) return undefined;
  const whole = BigInt(value as number | bigint);
  if (whole !== (signed ? BigInt.asIntN(bits, whole) : BigInt.asUintN(bits, whole))) return undefined;
  return bits === 64 ? whole : Number(whole);
}

function tryToFit(type: DataType, value: NonNullable<unknown>, where: string): unknown {
  if (DataType.isUtf8(type)) return typeof value === 'string' ? value : undefined;
  if (DataType.isBool(type)) return typeof value === 'boolean' ? value : undefined;
  if (DataType.isFloat(type)) return typeof value === 'number' ? value : undefined;
  if (DataType.isInt(type)) return wholeNumber(value, type.bitWidth, type.isSigned);
  if (DataType.isBinary(type)) return value instanceof Uint8Array ? value : undefined;
  if (DataType.isDate(type) || DataType.isTimestamp(type)) {
    return value instanceof Date && !Number.isNaN(value.getTime()) ? value : undefined;
  }
  if (DataType.isList(type)) {
    if (value instanceof Float32Array && DataType.isFloat(type.valueType)) return value;
    if (!Array.isArray(value) && !ArrayBuffer.isView(value)) return undefined;
    return Array.from(value as ArrayLike<unknown>, (item, index) =>
      conform(type.valueType, item, `${where}[${index}]`),
    );
  }
  if (DataType.isStruct(type)) {
    if (typeof value !== 'object' || Array.isArray(value)) return undefined;
    const fields = value as Record<string, unknown>;
    return Object.fromEntries(
      type.children.map(({ name, type }) => [name, conform(type, fields[name], `${where}.${name}`)]),
    );
  }
  return value;
}

/** The value in the form that Arrow's builder takes. One that does not fit throws, where the builder would coerce it. */
export function conform(type: DataType, value: unknown, where: string): unknown {
  if (value === null || value === undefined) return null;
  const fitted = tryToFit(type, value, where);
  if (fitted === undefined)
    throw new Error(`${where}: ${show(value)} does not fit the type ${String(type).toLowerCase()}.`);
  return fitted;
}
