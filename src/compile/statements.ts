// The parts of a wrapper that C and AssemblyScript write alike. They use `bl__call`, and `bl__row` for the row's number.
// Only identifiers and types that the compiler has already accepted get into generated code.
import { seesNulls } from './annotate.js';
import type { Declaration, Input, SourceType } from './declaration.js';

export interface Dialect {
  /** What the names of the runtime's functions start with. */
  runtime: string;
  null: string;
  /** The name of the runtime's function that reads or writes one value. */
  accessor(verb: 'get' | 'set', shape: SourceType): string;
  struct(shape: SourceType, fields: string[]): string;
  box(shape: SourceType, value: string): string;
  /** The value in a pointer, box or reference that is not null. */
  unwrap(shape: SourceType, value: string): string;
  isNull(value: string): string;
}

/** As the runtimes' `open` takes them. */
const BITS = { bool: 1, int32: 32, int64: 64, float32: 32, float64: 64, struct: 0, string: -1 };

export function statementsFor({ name, inputs, result }: Declaration, dialect: Dialect) {
  const { runtime } = dialect;
  const resultAt = (index: number): string => `${runtime}result(bl__call, ${index})`;
  const resultShapes = [result, ...result.fields.map(({ shape }) => shape)];
  const setNull = (index: number): string => `${runtime}set_null(${resultAt(index)}, bl__row);`;
  const setAllNull = resultShapes.map((_, index) => setNull(index)).join(' ');

  /** The record of an input, or that of its n-th field, counted from 1. */
  function columnOf(input: Input, field = 0): string {
    const earlier = inputs.slice(0, inputs.indexOf(input)).filter((each) => each.isConstant === input.isConstant);
    const index = earlier.reduce((sum, { shape }) => sum + 1 + shape.fields.length, field);
    return `${runtime}${input.isConstant ? 'param' : 'arg'}(bl__call, ${index})`;
  }

  /** Whether a value is there, with every field that cannot be null. */
  function isPresent(input: Input, shape = input.shape, field = 0): string {
    const needed = shape.fields.flatMap((each, index) => (each.shape.takesNull ? [] : [index + 1]));
    return [field, ...needed].map((each) => `${runtime}is_valid(${columnOf(input, each)}, bl__row)`).join(' && ');
  }

  function read(input: Input, shape = input.shape, field = 0): string {
    const plain =
      shape.kind === 'struct'
        ? dialect.struct(
            shape,
            shape.fields.map((each, index) => read(input, each.shape, index + 1)),
          )
        : `${dialect.accessor('get', shape)}(${columnOf(input, field)}, ${input.isConstant ? 0 : 'bl__row'})`;
    const value = shape.boxed ? dialect.box(shape, plain) : plain;
    return shape.takesNull && !input.isConstant
      ? `(${isPresent(input, shape, field)} ? ${value} : ${dialect.null})`
      : value;
  }

  function store(value: string, shape = result, index = 0): string {
    const plain = dialect.unwrap(shape, value);
    const stores =
      shape.kind === 'struct'
        ? shape.fields.map((field, at) => store(`${plain}.${field.name}`, field.shape, at + 1)).join('\n')
        : `${dialect.accessor('set', shape)}(${resultAt(index)}, bl__row, ${plain});`;
    if (!shape.canBeNull) return stores;
    return `if (${dialect.isNull(value)}) { ${index === 0 ? setAllNull : setNull(index)} } else { ${stores} }`;
  }

  /** The host lets every null of such a struct through, though only some of its fields can take one. */
  const isPartlyNullable = ({ shape, isConstant }: Input): boolean =>
    !isConstant && !shape.takesNull && seesNulls(shape);
  const isWanted = [
    `${runtime}is_active(bl__call, bl__row)`,
    ...inputs.filter(isPartlyNullable).map((input) => isPresent(input)),
  ];

  return {
    columnOf,
    read,
    store,
    /** Calls the runtime's `open` or `extend` for each result column. */
    forResults: (verb: string, rows: string): string =>
      resultShapes
        .map(({ kind }, index) => `${runtime}${verb}(${resultAt(index)}, ${BITS[kind]}, ${rows});`)
        .join('\n'),
    skipUnwanted: `if (!(${isWanted.join(' && ')})) { ${setAllNull} continue; }`,
    refuseNull: (input: Input): string =>
      isPartlyNullable(input)
        ? `if (!(${isPresent(input)})) ${runtime}fail(${JSON.stringify(`The argument ${input.name} has a null, which ${name} does not take.`)});`
        : '',
  };
}
