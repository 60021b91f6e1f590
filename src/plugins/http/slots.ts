import type { Row } from '../../engine/plugin.js';

/** Gives one row's text for a place in a request, escaped for that place. Null skips the row, and a throw fails it. */
export type Slot = (row: Row) => string | null;

/** A part of a request, with variables already put in and a slot for each column. */
export type CompiledTemplate = Array<string | Slot>;

export const slotsOf = (compiled: CompiledTemplate): Slot[] => compiled.filter((part) => typeof part === 'function');

/** The text of a template. Each slot takes the next of `values`. */
export const fill = (compiled: CompiledTemplate, values: Iterator<string>): string =>
  compiled.map((part) => (typeof part === 'string' ? part : values.next().value)).join('');

/** All but the characters that no part of a URL gives a meaning to. */
export const percentEncode = (text: string): string =>
  encodeURIComponent(text).replace(/[!'()*]/g, (character) => `%${character.charCodeAt(0).toString(16).toUpperCase()}`);

/** A percent sign that starts no escape would make one with the first characters of the value after it. */
export const escapeStrayPercent = (literal: string): string => literal.replace(/%(?![\da-f]{2})/gi, '%25');
