import { callExportOf } from '../../plugins/fn/wasm/abi.js';
import type { Declaration, Input, SourceType } from '../declaration.js';
import { type Dialect, statementsFor } from '../statements.js';

const C: Dialect = {
  runtime: 'bl__',
  null: '0',
  accessor: (verb, { kind }) => `bl__${verb}_${kind}`,
  struct: ({ spelling, fields }, values) =>
    `(${spelling}){${fields.map(({ name }, at) => `.${name} = ${values[at]}`)}}`,
  box: ({ spelling }, value) => `bl__copy((${spelling}[]){${value}}, sizeof(${spelling}))`,
  unwrap: ({ boxed }, value) => (boxed ? `(*${value})` : value),
  isNull: (value) => `!${value}`,
};

const EACH_ROW = 'for (int bl__row = 0; bl__row < bl__count; bl__row++)';

const typeOf = ({ spelling, boxed }: SourceType): string => (boxed ? `${spelling} *` : spelling);

/** Whether the ABI's buffer is already the array that C wants. */
const isPlainNumber = ({ kind, boxed }: SourceType): boolean => !boxed && /^(int|float)/.test(kind);

const opening = (name: string): string => `
__attribute__((export_name(${JSON.stringify(callExportOf(name))})))
int bl__call_${name}(bl__Call *bl__call) {
  const int bl__count = bl__rows(bl__call);`;

function rowWrapper(declared: Declaration): string {
  const { read, store, forResults, skipUnwanted } = statementsFor(declared, C);
  return `${opening(declared.name)}
  ${forResults('open', 'bl__count')}
  ${EACH_ROW} {
    ${skipUnwanted}
    __auto_type bl__value = ${declared.name}(${declared.inputs.map((input) => read(input))});
    ${store('bl__value')}
    if (bl__has_scratch) bl__free_scratch();
  }
  return bl__count;
}`;
}

function tableWrapper(declared: Declaration): string {
  const { name, inputs, result } = declared;
  const { columnOf, read, store, forResults, refuseNull } = statementsFor(declared, C);
  function prepare(input: Input, index: number): string {
    const [variable, type] = [`bl__input${index}`, typeOf(input.shape)];
    if (input.isConstant) return `${type} ${variable} = ${read(input)};`;
    if (isPlainNumber(input.shape)) return `void *${variable} = bl__values(${columnOf(input)});`;
    return `void *${variable} = bl__array(bl__count, sizeof(${type}));
  ${EACH_ROW} {
    ${refuseNull(input)}
    ${type} bl__item = ${read(input)};
    __builtin_memcpy((${type} *)${variable} + bl__row, &bl__item, sizeof bl__item);
  }`;
  }
  return `
static bl__Call *bl__current_${name};
static int bl__emitted_${name};
static void bl__emit_${name}(${typeOf(result)} bl__value) {
  bl__Call *bl__call = bl__current_${name};
  const int bl__row = bl__emitted_${name}++;
  ${forResults('extend', 'bl__row')}
  ${store('bl__value')}
}
${opening(name)}
  bl__current_${name} = bl__call;
  bl__emitted_${name} = 0;
  ${forResults('open', '0')}
  ${inputs.map(prepare).join('\n')}
  ${name}(bl__count, ${inputs.map((_, index) => `bl__input${index}`)}, (void *)bl__emit_${name});
  return bl__emitted_${name};
}`;
}

export const wrapperOf = (declared: Declaration): string =>
  (declared.mode === 'row' ? rowWrapper : tableWrapper)(declared);
