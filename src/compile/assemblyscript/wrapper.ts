import { callExportOf } from '../../plugins/fn/wasm/abi.js';
import type { Declaration, Input, SourceType } from '../declaration.js';
import { type Dialect, statementsFor } from '../statements.js';

const NUMBERS: Partial<Record<SourceType['kind'], string>> = {
  int32: 'i32',
  int64: 'i64',
  float32: 'f32',
  float64: 'f64',
};

const typeOf = ({ spelling, boxed, canBeNull }: SourceType): string =>
  (boxed ? `bl__.Box<${spelling}>` : spelling) + (canBeNull ? ' | null' : '');

const ASSEMBLYSCRIPT: Dialect = {
  runtime: 'bl__.',
  null: 'null',
  accessor: (verb, { kind }) => (NUMBERS[kind] ? `bl__.${verb}_number<${NUMBERS[kind]}>` : `bl__.${verb}_${kind}`),
  struct: ({ spelling, fields }, values) =>
    fields.reduce(
      (object, { name, shape }, at) =>
        `bl__.withField<${spelling}, ${typeOf(shape)}>(${object}, offsetof<${spelling}>(${JSON.stringify(name)}), ${values[at]})`,
      `bl__.blank<${spelling}>()`,
    ),
  box: ({ spelling }, value) => `new bl__.Box<${spelling}>(${value})`,
  unwrap: ({ boxed, canBeNull }, value) => value + (canBeNull ? '!' : '') + (boxed ? '.value' : ''),
  isNull: (value) => `changetype<usize>(${value}) == 0`,
};

const eachRow = (count: string): string => `for (let bl__row = 0; bl__row < ${count}; bl__row++)`;

function bodyOf(declared: Declaration): string {
  const { inputs, localName } = declared;
  const { read, store, forResults, skipUnwanted, refuseNull } = statementsFor(declared, ASSEMBLYSCRIPT);
  function prepare(input: Input, index: number): string {
    if (input.isConstant) return `const bl__input${index} = ${read(input)};`;
    if (declared.mode === 'row') return '';
    return `const bl__input${index} = instantiate<${input.spelling}>(bl__count);
  ${eachRow('bl__count')} {
    ${refuseNull(input)}
    bl__input${index}[bl__row] = ${read(input)};
  }`;
  }
  const prepared = inputs.map(prepare).join('\n');

  if (declared.mode === 'row')
    return `${prepared}
  ${forResults('open', 'bl__count')}
  ${eachRow('bl__count')} {
    ${skipUnwanted}
    const bl__value = ${localName}(${inputs.map((input, index) => (input.isConstant ? `bl__input${index}` : read(input)))});
    ${store('bl__value')}
  }
  return bl__count;`;
  return `${prepared}
  const bl__values = ${localName}(${inputs.map((_, index) => `bl__input${index}`)});
  ${forResults('open', 'bl__values.length')}
  ${eachRow('bl__values.length')} {
    const bl__value = bl__values[bl__row];
    ${store('bl__value')}
  }
  return bl__values.length;`;
}

export const wrapperOf = (declared: Declaration): string => `
export function ${callExportOf(declared.name)}(bl__call: usize): i32 {
  const bl__count = bl__.rows(bl__call);
  ${bodyOf(declared)}
}`;
