import { parseJson, toJson } from '../common/json.js';
import { bytesAsText } from '../common/text.js';
import { type Column, nameOf, type TableSchema } from './columns.js';

// pandas and GeoParquet describe columns in JSON metadata. It is passed on as it is, unless it would no longer be true.

// biome-ignore lint/suspicious/noExplicitAny: other programs' JSON, of which only a few fields are known here
type Document = any;

/** `change` gives the new document, or undefined to remove it. */
function edited(schema: TableSchema, key: string, change: (document: Document) => Document): TableSchema {
  function edit(text: string): string | undefined {
    try {
      const changed = change(parseJson(text));
      return changed === undefined ? undefined : toJson(changed) === toJson(parseJson(text)) ? text : toJson(changed);
    } catch {
      return text;
    }
  }
  const metadata = new Map(schema.metadata);
  const hintMetadata = schema.hintMetadata && new Map(schema.hintMetadata);
  const [stored, hinted] = [metadata.get(key), hintMetadata?.get(key)];
  const [newStored, newHinted] = [stored && edit(bytesAsText(stored)), hinted && edit(hinted)];
  if (newStored) metadata.set(key, Buffer.from(newStored));
  else metadata.delete(key);
  if (newHinted) hintMetadata?.set(key, newHinted);
  else hintMetadata?.delete(key);
  return { ...schema, metadata, hintMetadata };
}

/** The schema with other columns. The metadata forgets those that have gone or been replaced. */
export function withColumns(schema: TableSchema, columns: readonly Column[]): TableSchema {
  const gone = schema.columns.filter((column) => !columns.includes(column)).map(nameOf);
  if (gone.length === 0) return { ...schema, columns };
  const pandas = edited({ ...schema, columns }, 'pandas', (document) => ({
    ...document,
    index_columns: document.index_columns.filter((index: unknown) => !gone.includes(index as string)),
    columns: document.columns.filter((column: Document) => !gone.includes(column.field_name ?? column.name)),
  }));
  return edited(pandas, 'geo', (document) => {
    const left = Object.entries<Document>(document.columns).filter(([name]) => !gone.includes(name));
    for (const [, column] of left) if (gone.includes(column.covering?.bbox?.xmin?.[0])) column.covering = undefined;
    const primary = gone.includes(document.primary_column) ? left[0]?.[0] : document.primary_column;
    return left.length > 0 ? { ...document, primary_column: primary, columns: Object.fromEntries(left) } : undefined;
  });
}

/** pandas stores an index such as 10, 11, 12 as a rule, which would label other rows once rows have moved. */
export function withoutRangeIndex(schema: TableSchema, onWarning?: (message: string) => void): TableSchema {
  const isLabelling = (index: Document): boolean =>
    index.kind === 'range' && (index.name !== null || index.start !== 0 || index.step !== 1);
  let wasDropped = false;
  const changed = edited(schema, 'pandas', (document) => {
    wasDropped ||= document.index_columns.some(isLabelling);
    return { ...document, index_columns: document.index_columns.filter((index: Document) => !isLabelling(index)) };
  });
  if (wasDropped)
    onWarning?.(
      'The pandas index is a range, which cannot follow rows that move, so it is left out. To keep it, write the file with index=True.',
    );
  return changed;
}

/** For a table of several files, of which the first one's extent and geometry types say nothing. */
export const withoutBounds = (schema: TableSchema): TableSchema =>
  edited(schema, 'geo', (document) => {
    for (const column of Object.values<Document>(document.columns))
      Object.assign(column, { bbox: undefined, geometry_types: [] });
    return document;
  });
