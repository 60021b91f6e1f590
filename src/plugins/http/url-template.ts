import { usageError } from '../../common/errors.js';
import { clip } from '../../common/text.js';
import { type Cell, cellText, cellValue } from '../cells.js';
import type { Template } from '../template.js';
import { type CompiledTemplate, escapeStrayPercent, percentEncode, type Slot } from './slots.js';

export interface UrlTemplate {
  compiled: CompiledTemplate;
  /** Unset when each row brings its own URL. */
  origin?: string;
}

const SCHEME_AND_HOST = /^https?:\/\/[^/?#\\]+/i;

function wholeUrl(column: Cell): Slot {
  return (row) => {
    const text = cellText(row, column).trim();
    if (text === '') return null;
    // A URL parser drops line breaks and tabs without a word.
    const url = SCHEME_AND_HOST.test(text) && !/\p{Cc}/u.test(text) && URL.canParse(text) ? new URL(text) : undefined;
    if (!url) throw new Error(`${JSON.stringify(clip(text, 80))} is not an http or https URL.`);
    if (url.username || url.password) throw new Error('The URL holds a user name or password.');
    return url.href;
  };
}

/** A folder or file name that holds a column. It is one blank, since what it comes to as a whole is what matters. */
function segmentSlot(parts: CompiledTemplate): Slot {
  return (row) => {
    const texts = parts.map((part) => (typeof part === 'string' ? part : part(row)));
    if (texts.includes(null)) return null;
    const segment = texts.join('');
    if (/^(\.|%2e){0,2}$/i.test(segment))
      throw new Error(`"${segment}" cannot be sent as a part of a path: it would name another one.`);
    return segment;
  };
}

function bySegment(path: CompiledTemplate): CompiledTemplate {
  const segments: CompiledTemplate[] = [[]];
  for (const part of path) {
    const [first, ...rest] = typeof part === 'string' ? part.split('/') : [part];
    segments[segments.length - 1].push(first);
    segments.push(...rest.map((text) => [text]));
  }
  return segments.flatMap((parts, index) => [
    index > 0 ? '/' : '',
    ...(parts.every((part) => typeof part === 'string') ? parts : [segmentSlot(parts)]),
  ]);
}

export function urlTemplate(template: Template): UrlTemplate {
  const [only, ...others] = template.filter((part) => part !== '');
  if (others.length === 0 && typeof only === 'object' && 'column' in only) return { compiled: [wholeUrl(only.column)] };

  const [path, query]: CompiledTemplate[] = [[], []];
  let fixed = '';
  let isInQuery = false;
  for (const part of template) {
    const isPastHost = /^https?:\/\/[^/?#\\]+[/?]/i.test(fixed);
    if (typeof part === 'object' && 'column' in part) {
      if (!isPastHost)
        throw usageError(
          `--url: the column "${part.column.name}" would choose the host.`,
          "Put it after the host and a slash, or let one column hold the whole URL: --url '{{link}}'.",
        );
      (isInQuery ? query : path).push((row) =>
        cellValue(row, part.column) === null ? null : percentEncode(cellText(row, part.column)),
      );
      continue;
    }
    // A variable may hold the start of the URL. After the host it is data, like a column.
    const value = typeof part === 'object' && 'value' in part ? part.value : '';
    const text = typeof part === 'string' ? escapeStrayPercent(part) : isPastHost ? percentEncode(value) : value;
    if (text.includes('#'))
      throw usageError('--url: what follows # is never sent.', 'Remove it, or write %23 for the character.');
    const mark: number = isInQuery ? 0 : text.includes('?') ? text.indexOf('?') : text.length;
    path.push(text.slice(0, mark).replaceAll('\\', '%5C'));
    query.push(text.slice(mark));
    isInQuery ||= mark < text.length;
    fixed += text;
  }

  const start = SCHEME_AND_HOST.exec(fixed)?.[0];
  if (!start || !URL.canParse(start))
    throw usageError('--url is not an http or https URL.', 'Start it with http:// or https:// and a host.');
  const { origin, username, password } = new URL(start);
  if (username || password)
    throw usageError('--url holds a user name or password.', "Give them as --user 'name:{{env.PASSWORD}}'.");
  return { compiled: [...bySegment(path), ...query], origin };
}
