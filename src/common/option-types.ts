import type { OptionType } from './options.js';

function expect(condition: unknown, expected: string): asserts condition {
  if (!condition) throw new Error(expected);
}

const NUMBER = String.raw`(\d+(?:\.\d*)?|\.\d+)(e-?\d+)?`;
const MULTIPLES: Record<string, number> = { '': 1, k: 1e3, K: 1e3, M: 1e6, B: 1e9 };

/** `2500`, `2_500`, `2.5k` or `1M`; NaN for anything else. */
function parseAmount(value: unknown): number {
  if (typeof value === 'number') return value;
  const [, digits, exponent = '', multiple] =
    new RegExp(`^${NUMBER}([kKMB]?)$`).exec(String(value).trim().replaceAll('_', '')) ?? [];
  return Number((Number(digits + exponent) * MULTIPLES[multiple]).toPrecision(15));
}

const UNIT_MS: Array<[RegExp, number]> = [
  [/^ms$/, 1],
  [/^(s|secs?|seconds?)$/, 1000],
  [/^(m|mins?|minutes?)$/, 60_000],
  [/^(h|hrs?|hours?)$/, 3_600_000],
  [/^(d|days?)$/, 86_400_000],
];

/** `90s` or `1h30m` in milliseconds; NaN for anything else. */
export function parseMilliseconds(text: string): number {
  let total = 0;
  const rest = text.trim().replace(/(\d+(?:\.\d*)?|\.\d+) ?([a-z]+) ?/g, (_, amount: string, unit: string) => {
    total += Number(amount) * (UNIT_MS.find(([pattern]) => pattern.test(unit))?.[1] ?? Number.NaN);
    return '';
  });
  return rest === '' && text.trim() !== '' ? total : Number.NaN;
}

export const toggle: OptionType<boolean, boolean> = {
  parse(value) {
    expect(typeof value === 'boolean' || value === 'true' || value === 'false', 'true or false');
    return value === true || value === 'true';
  },
};

export const anyText: OptionType<string, string> = {
  placeholder: 'text',
  parse(value) {
    expect(typeof value === 'string', 'text');
    return value;
  },
};

export const word: OptionType<string, string> = {
  placeholder: 'name',
  parse(value) {
    expect(typeof value === 'string' && value !== '', 'text that is not empty');
    return value;
  },
};

/** `a,b` or an array. A name that holds a comma goes in double quotes, as in CSV. */
export const names: OptionType<string | readonly string[], string[]> = {
  placeholder: 'a,b',
  repeats: 'joined',
  parse(value) {
    const expected = 'one or more names, such as name,city';
    const split = (text: string): string[] =>
      [...text.matchAll(/(?:^|,)(?:\s*"((?:[^"]|"")*)"\s*(?=,|$)|([^,]*))/g)].map(
        ([, quoted, bare]) => quoted?.replaceAll('""', '"') ?? bare.trim(),
      );
    const list = typeof value === 'string' ? split(value) : value;
    expect(Array.isArray(list) && list.length > 0 && list.every((name) => typeof name === 'string' && name), expected);
    return [...list];
  },
};

/** One text for each time that the flag is given. They may hold commas. */
export const texts: OptionType<string | readonly string[], string[]> = {
  placeholder: 'text',
  repeats: 'apart',
  parse(value) {
    const list = [value].flat();
    expect(
      list.every((each) => typeof each === 'string' && each !== ''),
      'text that is not empty',
    );
    return list;
  },
};

export interface SortKey {
  name: string;
  descending: boolean;
  nullsFirst: boolean;
}

/** `a, b desc, "c d" asc nulls first`. */
export const sortKeys: OptionType<string | readonly string[], SortKey[]> = {
  placeholder: 'a,b desc',
  repeats: 'joined',
  parse(value) {
    const items =
      typeof value === 'string' ? (value.match(/(?:\s*"(?:[^"]|"")*")?[^,]*/g) ?? []).filter(Boolean) : value;
    expect(Array.isArray(items) && items.length > 0, "one or more columns, such as 'state,name desc'");
    return items.map((item) => {
      const [, name, direction = '', nulls = ''] = /^(.*?)(?:\s+(asc|desc))?(?:\s+nulls\s+(first|last))?\s*$/is.exec(
        item,
      ) as string[];
      const unquoted = /^"(.*)"$/s.exec(name.trim())?.[1].replaceAll('""', '"') ?? name.trim();
      return {
        name: unquoted,
        descending: direction.toLowerCase() === 'desc',
        nullsFirst: nulls.toLowerCase() === 'first',
      };
    });
  },
};

/** `zip:string,price:decimal(9,2)`, or an object. */
export const columnTypes: OptionType<
  string | readonly string[] | Readonly<Record<string, string>>,
  Map<string, string>
> = {
  placeholder: 'col:type',
  repeats: 'joined',
  parse(value) {
    if (typeof value === 'object' && !Array.isArray(value))
      return new Map(Object.entries(value as Record<string, string>));
    const text = [value].flat().join(',');
    const pairs = [...text.matchAll(/\s*(.+?):\s*(\w+(?:\([^)]*\))?)\s*(?:,|$)/gsy)];
    expect(
      pairs.length > 0 && pairs.reduce((sum, [all]) => sum + all.length, 0) === text.length,
      'columns with their types, such as zip:string',
    );
    return new Map(pairs.map(([, name, type]) => [name, type.toLowerCase().replaceAll(' ', '')]));
  },
};

export const oneOf = <const Choice extends string>(choices: readonly Choice[]): OptionType<Choice, Choice> => ({
  placeholder: 'name',
  parse(value) {
    const choice = choices.find((each) => each === String(value).toLowerCase());
    expect(choice, `one of ${choices.join(', ')}`);
    return choice;
  },
});

export const wholeNumber = (least: number, most?: number): OptionType<number, number> => ({
  placeholder: 'N',
  parse(value) {
    const amount = parseAmount(value);
    expect(
      Number.isSafeInteger(amount) && amount >= least && amount <= (most ?? amount),
      `a whole number ${most ? `from ${least} to ${most}` : `of at least ${least}`}`,
    );
    return amount;
  },
});

export const dollars: OptionType<number, number> = {
  placeholder: 'usd',
  parse(value) {
    const amount = parseAmount(typeof value === 'string' ? value.replace(/^\$/, '') : value);
    expect(Number.isFinite(amount) && amount >= 0, 'an amount in US dollars, such as 2.50');
    return amount;
  },
};

/** `0.02`, or for input and output apart `0.15/0.60`. */
export const price: OptionType<number | `${number}/${number}`, { input: number; output?: number }> = {
  placeholder: 'usd[/usd]',
  parse(value) {
    const [input, output, ...rest] = String(value).split(/[/,]/).map(dollars.parse);
    expect(rest.length === 0, 'one price, or that of input and that of output, such as 0.15/0.60');
    return { input, output };
  },
};

export const duration = (least: 0 | 1): OptionType<string, { ms: number; text: string }> => ({
  placeholder: 'time',
  parse(value) {
    const ms = String(value) === '0' ? 0 : parseMilliseconds(String(value));
    expect(ms >= least, `a time${least ? ' above zero' : ''} with its unit (ms, s, m, h or d), such as 90s or 30d`);
    return { ms, text: String(value) };
  },
});

/** Parsed to units a second. */
export const rate: OptionType<string, number> = {
  placeholder: 'N/unit',
  parse(value) {
    const [amount, period = '', ...rest] = String(value).split('/');
    const perSecond = (1000 * parseAmount(amount)) / parseMilliseconds(period.trim().replace(/^(?=[a-z])/, '1'));
    const isRate = rest.length === 0 && Number.isFinite(perSecond) && perSecond > 0;
    expect(isRate, 'an amount above zero and a unit (s, min, h or d), such as 20/s or 1M/min');
    return perSecond;
  },
};

export const countOrAuto: OptionType<number | 'auto', number | 'auto'> = {
  placeholder: 'N|auto',
  parse(value) {
    if (value === 'auto') return value;
    const amount = parseAmount(value);
    expect(Number.isSafeInteger(amount) && amount >= 1, 'a whole number of at least 1, or auto');
    return amount;
  },
};

/** Parsed to a function from all rows to the number of rows meant. */
export const countOrPercent: OptionType<number | `${number}%`, (rows: number) => number> = {
  placeholder: 'N|P%',
  parse(value) {
    const isPercent = String(value).endsWith('%');
    const amount = parseAmount(isPercent ? String(value).slice(0, -1) : value);
    const fits = amount >= 0 && (isPercent ? amount <= 100 : Number.isSafeInteger(amount));
    expect(fits, 'a number of rows, such as 10, or a share, such as 0.5%');
    return (rows) => (isPercent ? Math.floor((rows * amount) / 100 + 1e-9) : amount);
  },
};

export interface Shard {
  index: number;
  count: number;
}

export const shard: OptionType<`${number}/${number}`, Shard> = {
  placeholder: 'i/n',
  parse(value) {
    const [index, count] = /^(\d+)\/(\d+)$/.exec(String(value))?.slice(1).map(Number) ?? [];
    expect(index < count, 'i/n with i from 0 to n-1, such as 0/4');
    return { index, count };
  },
};

export const httpUrl: OptionType<string, string> = {
  placeholder: 'url',
  parse(value) {
    expect(/^https?:\/\//i.test(value) && URL.canParse(value), 'a URL that starts with http:// or https://');
    return value;
  },
};
