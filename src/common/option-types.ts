import { sum } from './collections.js';
import { tryOr } from './errors.js';
import type { OptionType } from './options.js';

/** Throws what a value should have been. */
export function expect(condition: unknown, expected: string): asserts condition {
  if (!condition) throw new Error(expected);
}

/** A type whose `parse` gives undefined for a value that is not what is `expected`. */
export const optionType = <In, Out>(
  placeholder: string | undefined,
  expected: string,
  parse: (value: In | string) => Out | undefined,
): OptionType<In, Out> => ({
  placeholder,
  parse(value) {
    const parsed = parse(value);
    expect(parsed !== undefined, expected);
    return parsed;
  },
});

export const matching = (placeholder: string, expected: string, pattern: RegExp): OptionType<string, string> =>
  optionType(placeholder, expected, (value) => (typeof value === 'string' && pattern.test(value) ? value : undefined));

/** A type whose value is read as one number, which has to be in a range. */
export const numeric = <In>(
  placeholder: string,
  expected: string,
  read: (value: In | string) => number,
  isInRange: (amount: number) => boolean,
): OptionType<In, number> => optionType(placeholder, expected, (value) => [read(value)].find(isInRange));

/** `name=value` each time that a flag is given, or an object. */
export type Pairs<Value> = string | readonly string[] | Readonly<Record<string, Value>>;

/** A pair's value is undefined if its text has no `=`. */
export const entriesOf = (given: Pairs<unknown>): Array<[name: string, value?: string]> =>
  typeof given === 'object' && !Array.isArray(given)
    ? Object.entries(given).map(([name, value]) => [name, String(value ?? '')])
    : [given].flat().map((pair) => String(pair).split(/=(.*)/s, 2) as [string, string?]);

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
  [/^(w|weeks?)$/, 604_800_000],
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

export const toggle = optionType<boolean, boolean>(undefined, 'true or false', (value) =>
  [true, false].find((each) => value === each || value === String(each)),
);

export const anyText = matching('text', 'text', /^/);

export const text = matching('name', 'text that is not empty', /./s);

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
  parse: (value) => [value].flat().map(text.parse),
};

/** As `texts`, for ones that start with a name and a colon. An object or a `Map` gives the same. */
export const namedTexts: OptionType<Pairs<string> | ReadonlyMap<string, string>, string[]> = {
  ...texts,
  parse(value) {
    if (typeof value !== 'object' || Array.isArray(value)) return texts.parse(value);
    const pairs = Symbol.iterator in value ? [...(value as Map<string, string>)] : Object.entries(value);
    return pairs.map(([name, each]) => `${name}:${anyText.parse(each)}`);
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
      pairs.length > 0 && sum(pairs, ([all]) => all.length) === text.length,
      'columns with their types, such as zip:string',
    );
    return new Map(pairs.map(([, name, type]) => [name, type.toLowerCase().replaceAll(' ', '')]));
  },
};

export const oneOf = <const Choice extends string>(choices: readonly Choice[]): OptionType<Choice, Choice> => ({
  ...optionType('name', `one of ${choices.join(', ')}`, (value) =>
    choices.find((each) => each === String(value).toLowerCase()),
  ),
  choices,
});

export function wholeNumber(min: number, max?: number): OptionType<number, number> {
  const expected = `a whole number ${max ? `from ${min} to ${max}` : `of at least ${min}`}`;
  return numeric('N', expected, parseAmount, (n) => Number.isSafeInteger(n) && n >= min && n <= (max ?? n));
}

export const dollars = numeric<number>(
  'usd',
  'an amount in US dollars, such as 2.50',
  (value) => parseAmount(typeof value === 'string' ? value.replace(/^\$/, '') : value),
  (amount) => Number.isFinite(amount) && amount >= 0,
);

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

/** `h`, `day` or `30d` in milliseconds; NaN for anything else. */
const parsePeriod = (text: string): number => parseMilliseconds(text.trim().replace(/^(?=[a-z])/, '1'));

export interface Limit {
  amount: number;
  /** Without it, the limit is for one run. */
  period?: { ms: number; text: string };
}

/** An amount, or an amount for a rolling period, such as `20/day`. */
export const limit = (type: OptionType<number, number>): OptionType<number | `${number}/${string}`, Limit> => ({
  placeholder: `${type.placeholder}[/period]`,
  parse(value) {
    const [amount, text] = String(value).split(/\/(.*)/s);
    if (text === undefined) return { amount: type.parse(value) };
    const ms = parsePeriod(text);
    expect(ms >= 1000, 'a period of a second or more after the slash, such as 20/day, 5/h or 100/30d');
    return { amount: type.parse(amount), period: { ms, text: text.trim() } };
  },
});

/** Parsed to units a second. */
export const rate: OptionType<string, number> = {
  placeholder: 'N/unit',
  parse(value) {
    const [amount, period = '', ...rest] = String(value).split('/');
    const perSecond = (1000 * parseAmount(amount)) / parsePeriod(period);
    const isRate = rest.length === 0 && Number.isFinite(perSecond) && perSecond > 0;
    expect(isRate, 'an amount above zero and a unit (s, min, h or d), such as 20/s or 1M/min');
    return perSecond;
  },
};

export const countOrAuto = optionType<number | 'auto', number | 'auto'>(
  'N|auto',
  'a whole number of at least 1, or auto',
  (value) => (value === 'auto' ? value : tryOr(() => wholeNumber(1).parse(value))),
);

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

export const ONLY_SHARD: Shard = { index: 0, count: 1 };

export const shard = optionType<`${number}/${number}`, Shard>(
  'i/n',
  'i/n with i from 0 to n-1, such as 0/4',
  (value) => {
    const [index, count] = /^(\d+)\/(\d+)$/.exec(String(value))?.slice(1).map(Number) ?? [];
    return index < count ? { index, count } : undefined;
  },
);

export const httpUrl = optionType<string, string>('url', 'a URL that starts with http:// or https://', (value) =>
  /^https?:\/\//i.test(value) && URL.canParse(value) ? value : undefined,
);
