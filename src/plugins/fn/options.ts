import { names, oneOf, optionType, text } from '../../common/option-types.js';
import type { Declarations, OptionType } from '../../common/options.js';
import { MODES } from './modes.js';
import type { RawParam } from './params.js';

const constants: OptionType<string | readonly string[] | Readonly<Record<string, unknown>>, Map<string, RawParam>> = {
  placeholder: 'name=value',
  repeats: 'apart',
  parse(given) {
    if (typeof given === 'object' && !Array.isArray(given))
      return new Map(Object.entries(given).map(([name, value]) => [name, { value }]));
    const pairs = [given].flat().map((each) => /^([^=]+)=(.*)$/s.exec(String(each)));
    if (!pairs.every((pair) => pair !== null)) throw new Error('a name and a value, such as sigma=2.5');
    return new Map(pairs.map(([, name, text]) => [name, { text }]));
  },
};

const memorySize = optionType<string, number>('size', 'a size from 1MB to 4GB, such as 512MB', (value) => {
  const [, amount, unit = ''] = /^(\d+(?:\.\d+)?) ?([MG])i?B?$/i.exec(String(value)) ?? [];
  const bytes = Number(amount) * 2 ** (unit.toUpperCase() === 'G' ? 30 : 20);
  return bytes >= 2 ** 20 && bytes <= 2 ** 32 ? Math.floor(bytes) : undefined;
});

export const returnsOption = {
  type: text,
  placeholder: 'type',
  help: "the result's type, such as float64 or 'score:float64,flag:bool' (default: inferred)",
};

export const fnOptions = {
  module: {
    type: text,
    placeholder: 'file#export',
    isPath: true,
    required: true,
    help: 'a .js, .mjs, .cjs, .ts or .wasm file, and its function',
  },
  args: { type: names, help: "the columns that it gets (default: its signature's, else the row as an object)" },
  param: { type: constants, mayHoldSecrets: true, help: 'a constant for it; may be repeated' },
  mode: {
    type: oneOf(MODES),
    placeholder: 'mode',
    help: "row, batch, series or table (default: its signature's, else row)",
  },
  groupBy: { type: names, help: 'give a table function one whole group at a time' },
  returns: returnsOption,
  maxMemory: { type: memorySize, default: '256MB', help: 'for each thread of a .wasm module' },
} satisfies Declarations;
