// pandas stores a period as the number of years, months, days and so on since 1970. Its text here is that of pandas.

export interface Frequency {
  text(ordinal: number): string;
  ordinal(text: string): number;
}

const DAY_MS = 86_400_000;
const isoText = (milliseconds: number): string => new Date(milliseconds).toJSON() ?? '';

function ofMonths(perYear: number, suffix: (within: number) => string): Frequency {
  return {
    text(ordinal) {
      const years = Math.floor(ordinal / perYear);
      return `${1970 + years}${suffix(ordinal - years * perYear + 1)}`;
    },
    ordinal(text) {
      const [, year, within = 1] = /^(-?\d+)(?:[-Q](\d+))?$/.exec(text) ?? [];
      return (Number(year) - 1970) * perYear + Number(within) - 1;
    },
  };
}

/** `cut` is the number of characters of an ISO timestamp that the period does not have. */
const ofTime = (milliseconds: number, cut: number): Frequency => ({
  text: (ordinal) =>
    isoText(ordinal * milliseconds)
      .slice(0, -cut)
      .replace('T', ' '),
  ordinal: (text) => Date.parse(text.includes(' ') ? `${text.replace(' ', 'T')}Z` : text) / milliseconds,
});

const DAYS = ofTime(DAY_MS, 14);

/** `end` is the last day of week 0. */
const ofWeeks = (end: number): Frequency => ({
  text: (ordinal) => `${DAYS.text(7 * ordinal + end - 6)}/${DAYS.text(7 * ordinal + end)}`,
  ordinal: (text) => (DAYS.ordinal(text.split('/')[1] ?? '') - end) / 7,
});

const FREQUENCIES: Array<[RegExp, Frequency]> = [
  [/^[YA]-[A-Z]{3}$/, ofMonths(1, () => '')],
  [/^Q-[A-Z]{3}$/, ofMonths(4, (quarter) => `Q${quarter}`)],
  [/^M$/, ofMonths(12, (month) => `-${String(month).padStart(2, '0')}`)],
  ...['SUN', 'MON', 'TUE', 'WED', 'THU', 'FRI', 'SAT'].map((day, index): [RegExp, Frequency] => [
    new RegExp(`^W-${day}$`),
    ofWeeks(index - 4),
  ]),
  [/^D$/, DAYS],
  [/^[hH]$/, ofTime(3_600_000, 8)],
  [/^(min|T)$/, ofTime(60_000, 8)],
  [/^[sS]$/, ofTime(1000, 5)],
];

export const frequencyOf = (name: string): Frequency | undefined =>
  FREQUENCIES.find(([pattern]) => pattern.test(name))?.[1];
