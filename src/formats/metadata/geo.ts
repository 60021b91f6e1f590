// https://geoparquet.org/releases/v1.1.0/
import { hashValue } from '../../common/hash.js';
import { nameOf, type TableSchema } from '../../table/columns.js';
import { areAllEqual, type Document, documentAt, withDocument } from './documents.js';
import { type MergedColumn, requireSame, type Variant } from './variants.js';

export const GEO = 'geo';
const DEFAULT_CRS = 'OGC:CRS84';

export const geoEntryOf = ({ schema, column }: Variant): Document => documentAt(schema, GEO)?.columns?.[nameOf(column)];

function crsName(crs: Document): string {
  if (crs === undefined) return DEFAULT_CRS;
  if (crs === null) return 'an unknown CRS';
  if (!crs.id) return `the CRS "${crs.name ?? 'unnamed'}" (${hashValue(crs).slice(0, 8)})`;
  const name = `${crs.id.authority}:${crs.id.code}`;
  // They differ only in the order of their axes, which GeoParquet fixes.
  return name === 'EPSG:4326' ? DEFAULT_CRS : name;
}

function describeGeometry(variant: Variant): string {
  const entry = geoEntryOf(variant);
  if (!entry) return 'no geometry';
  const { encoding, crs, edges = 'planar', epoch } = entry;
  const details = [crsName(crs), `${edges} edges`, ...(epoch ? [`epoch ${epoch.text ?? epoch}`] : [])];
  return `${encoding} geometry (${details.join(', ')})`;
}

export const checkGeometry = (variants: readonly Variant[]): void => requireSame(variants, 'is', describeGeometry);

/** For a table of several files, of which the first one's extent and geometry types say nothing. */
export const withoutBounds = (schema: TableSchema): TableSchema =>
  withDocument(schema, GEO, (document) => {
    for (const column of Object.values<Document>(document.columns))
      Object.assign(column, { bbox: undefined, geometry_types: [] });
    return document;
  });

export function mergeGeo(schema: TableSchema, columns: readonly MergedColumn[]): TableSchema {
  const geometries = columns.filter(({ variants }) => geoEntryOf(variants[0]));
  const merged = geometries.map(({ column, variants }) => {
    const entries = variants.map((variant) => geoEntryOf(variant) ?? {});
    const entry = { ...entries[0], bbox: undefined, geometry_types: [] };
    for (const key of ['orientation', 'covering'])
      if (!areAllEqual(entries.map((each) => each[key]))) entry[key] = undefined;
    return [nameOf(column), entry];
  });
  const fallback = geometries[0] && { ...documentAt(geometries[0].variants[0].schema, GEO), columns: {} };
  return withDocument(
    schema,
    GEO,
    (document) => withEntries(document, Object.entries({ ...document.columns, ...Object.fromEntries(merged) })),
    fallback,
  );
}

function withEntries(document: Document, entries: Array<[string, Document]>): Document {
  const primary = entries.find(([name]) => name === document.primary_column) ?? entries[0];
  return primary && { ...document, primary_column: primary[0], columns: Object.fromEntries(entries) };
}

export const withoutGeoColumns = (schema: TableSchema, gone: readonly string[]): TableSchema =>
  withDocument(schema, GEO, (document) => {
    const left = Object.entries<Document>(document.columns).filter(([name]) => !gone.includes(name));
    for (const [, column] of left) if (gone.includes(column.covering?.bbox?.xmin?.[0])) column.covering = undefined;
    return withEntries(document, left);
  });
