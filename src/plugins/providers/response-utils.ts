// A server can answer anything, so these take `unknown` and never throw.
import { sum } from '../../common/collections.js';
import type { Usage } from '../../engine/plugin.js';
import type { Attachment } from '../attach/attachment.js';
import type { Messages } from './provider.js';

type Path = Array<string | number>;

export const at = (value: unknown, ...path: Path): unknown =>
  path.reduce((inner, step) => (inner as Record<string | number, unknown> | null | undefined)?.[step], value);

export function textAt(value: unknown, ...path: Path): string | undefined {
  const found = at(value, ...path);
  return typeof found === 'string' ? found : undefined;
}

export function countAt(value: unknown, ...path: Path): number | undefined {
  const found = at(value, ...path);
  return typeof found === 'number' && Number.isFinite(found) && found >= 0 ? found : undefined;
}

export function listAt(value: unknown, ...path: Path): unknown[] {
  const found = at(value, ...path);
  return Array.isArray(found) ? found : [];
}

export const sumOf = (value: unknown, ...names: string[]): number => sum(names, (name) => countAt(value, name) ?? 0);

/** No prompt is free, so a usage without input is a placeholder. Budgets then count the worst case. */
export const usageOf = (
  input: number | undefined,
  output: number | undefined,
  parts: Omit<Usage, 'input' | 'output'> = {},
): Usage | undefined => (input && output !== undefined ? { input, output, ...parts } : undefined);

/** The system message as parts: the start that all rows share, marked for the prompt cache, and the rest. */
export function systemParts(
  { system = '', shared = '' }: Messages,
  marked: (text: string) => object[],
  plain: (text: string) => object = (text) => ({ type: 'text', text }),
): object[] {
  const rest = system.slice(shared.length);
  return [...marked(shared), ...(rest.trim() ? [plain(rest)] : [])];
}

/** The files and then the text, if there is any, as the parts of a message. */
export function contentParts(
  text: string,
  attachments: readonly Attachment[] | undefined,
  filePart: (file: Attachment, index: number) => object,
  textPart: (text: string) => object = (text) => ({ type: 'text', text }),
): object[] {
  return [...(attachments ?? []).map(filePart), ...(text ? [textPart(text)] : [])];
}

/** The text of those parts of a message that are the answer, rather than reasoning. */
export const joinParts = (parts: unknown, isAnswer: (part: unknown) => boolean): string =>
  Array.isArray(parts) ? parts.map((part) => (isAnswer(part) && textAt(part, 'text')) || '').join('') : '';

export const isTextPart = (part: unknown): boolean => at(part, 'type') === 'text';

/** Vectors that are matched to texts by position, in OpenAI's shape. */
export const positional = (list: unknown, ...path: Path): unknown =>
  Array.isArray(list) ? list.map((item) => ({ embedding: at(item, ...path) })) : undefined;
