import { ExactNumber } from '../../common/json.js';
import type { SchemaNode } from '../../table/schema.js';
import { decimalNode, scalarNode } from '../../table/schema-nodes.js';
import { MAX_DECIMAL_DIGITS } from '../input/overrides.js';

export const significantDigits = (text: string): string => text.replace(/[eE].*|\D/g, '').replace(/^0+|0+$/g, '');

/** Whether the nearest double gives the same number back. */
export function survivesDouble(text: string): boolean {
  const number = Number(text);
  if (/^-?\d+$/.test(text))
    return Number.isFinite(number) && BigInt(number) === BigInt(text) && Math.abs(number) <= 2 ** 53;
  return significantDigits(String(number)) === significantDigits(text);
}

export class NumberRange {
  #isWhole = true;
  #fitsInt64 = true;
  #fitsDouble = true;
  #isFinite = true;
  #wholeDigits = 0;
  #largest = 0;
  #scale = 0;

  add(value: number | ExactNumber): void {
    if (Number.isSafeInteger(value)) {
      this.#largest = Math.max(this.#largest, Math.abs(value as number));
      return;
    }
    const text = value instanceof ExactNumber ? value.text : String(value);
    const [, whole, fraction = '', exponent] = /^-?(\d+)(?:\.(\d+))?(?:[eE](.+))?$/.exec(text) ?? [];
    if (whole === undefined) {
      this.#isWhole = this.#isFinite = false;
      return;
    }
    if (fraction || exponent || text === '-0') this.#isWhole = false;
    else this.#fitsInt64 &&= text.length <= 20 && BigInt.asIntN(64, BigInt(text)) === BigInt(text);
    if (value instanceof ExactNumber) this.#fitsDouble &&= survivesDouble(text);
    this.#wholeDigits = Math.max(this.#wholeDigits, (whole === '0' ? 0 : whole.length) + Number(exponent ?? 0));
    this.#scale = Math.max(this.#scale, fraction.length - Number(exponent ?? 0));
  }

  /** Undefined if only text keeps them all. */
  node(name: string): SchemaNode | undefined {
    if (this.#isWhole && this.#fitsInt64) return scalarNode(name, 'int64');
    if (!this.#isWhole && this.#fitsDouble) return scalarNode(name, 'float64');
    const digits = Math.max(this.#wholeDigits, this.#largest && String(this.#largest).length) + this.#scale;
    return this.#isFinite && digits <= MAX_DECIMAL_DIGITS
      ? decimalNode(name, MAX_DECIMAL_DIGITS, this.#scale)
      : undefined;
  }
}
