// Where the decimal mark is a comma, a value such as 1.10 is more often an item or a version than a number.

import { formatList } from '../../common/format.js';
import { type Conversion, warnOfType } from '../input/input-file.js';
import { type Overrides, typeFlag } from '../input/overrides.js';
import type { CastPlan } from './casts.js';
import type { ColumnStats } from './choose-types.js';
import { CellPattern, type DecimalMark } from './patterns.js';

type Plans = ReadonlyMap<string, CastPlan>;

export const findDecimalCommas = (plans: Plans): string[] =>
  [...plans].filter(([, { type, mark }]) => mark === ',' && /^(float|decimal)/.test(type.kind)).map(([name]) => name);

/** The columns that were inferred to have a decimal point, in a table with semicolons or with decimal commas. */
export function findStrayPoints(
  columns: readonly ColumnStats[],
  plans: Plans,
  overrides: Overrides,
  hasCommas: boolean,
): string[] {
  return columns
    .filter(({ delimiters }) => hasCommas || delimiters.has(';'))
    .filter(({ name, patterns }) => {
      const { mark, isTypeset } = plans.get(name) ?? {};
      return patterns & CellPattern.point && mark === '.' && !isTypeset && !overrides.has(name);
    })
    .map(({ name }) => name);
}

/** Semicolons alone are too weak a sign for a warning, since many such files do have decimal points. */
export function tellOfStrayPoints(
  names: readonly string[],
  { hasCommas, outputMark }: { hasCommas: boolean; outputMark?: DecimalMark },
  conversion: Conversion,
): void {
  if (names.length === 0) return;
  const flags = (type: string): string => names.map((name) => typeFlag(name, type)).join(' ');
  if (hasCommas)
    warnOfType(
      conversion,
      names,
      `The values of ${formatList(names)} have a point, and other numbers a decimal comma. They were read as numbers, so 1.10 is 1.1. For items or versions give ${flags('string')}, and for numbers ${flags('float64')}.`,
    );
  else if (outputMark === ',')
    conversion.onNote?.(
      `The values of ${formatList(names)} keep their point, since they may be items or versions. For a decimal comma, give ${flags('float64')}.`,
    );
}
