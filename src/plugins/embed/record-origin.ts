import type { Parsed } from '../../common/options.js';
import { EMBEDDING_KEY } from '../../table/arrow/fields.js';
import type { embedOptions } from './options.js';
import type { VectorOrigin } from './vector-origin.js';

/** What models of the E5 and Nomic families want before a query, by what a document starts with. */
const QUERY_PREFIXES: Record<string, string> = {
  'passage: ': 'query: ',
  'query: ': 'query: ',
  'search_document: ': 'search_query: ',
};

/** A base URL without what may be secret: its query, and a path that is not one of the usual ones. */
export const serverOf = ({ origin, pathname }: URL): string =>
  origin + (/^(\/(v\d\w*|api|openai))*\/?$/.test(pathname) ? pathname.replace(/\/$/, '') : '/…');

/** The metadata for the column's field. `start` is what every text starts with. */
export function recordOrigin(
  { model, dimensions, inputType, extra }: Parsed<typeof embedOptions>,
  { start = '', ...known }: Pick<VectorOrigin, 'server' | 'files' | 'reads'> & { start?: string },
): Map<string, string> {
  const queryPrefix = Object.entries(QUERY_PREFIXES).find(([prefix]) => start.startsWith(prefix))?.[1];
  const keys = extra?.map((each) => each.split('=')[0]);
  const origin: VectorOrigin = { model, ...known, dimensions, inputType, extra: keys, queryPrefix };
  return new Map([[EMBEDDING_KEY, JSON.stringify(origin)]]);
}
