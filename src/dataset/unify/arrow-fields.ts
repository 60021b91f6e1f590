import { DataType, Dictionary, type Field, Timestamp } from 'apache-arrow';
import { clip } from '../../common/text.js';
import { mergeOrders } from '../../formats/metadata/categories.js';
import { geoEntryOf } from '../../formats/metadata/geo.js';
import { ENUM_KEYS, enumText, enumValuesOf } from '../../formats/metadata/polars.js';
import { ConflictError, type Variant } from '../../formats/metadata/variants.js';
import { EXTENSION_METADATA, isInt128 } from '../../table/arrow/annotate.js';
import { extensionOf, fieldsIn, mapFields, zoneOf } from '../../table/arrow/fields.js';
import { fieldOf } from '../../table/arrow/view.js';
import { nameOf } from '../../table/columns.js';

/** A field as one variant has it. */
type Seen = Variant & { field: Field };

/** Keys that are merged by other rules, or that say nothing about values. */
const KNOWN_KEYS = /^(ARROW:extension:|PARQUET:field_id$|_PL_)/;

function describeExtension(seen: Seen): string | undefined {
  const name = extensionOf(seen.field);
  // GeoParquet's own metadata says the same, and is compared by what it means.
  if (!name || (name.startsWith('geoarrow.') && geoEntryOf(seen))) return undefined;
  return `${name} ${(seen.field.metadata.get(EXTENSION_METADATA) ?? '').replace(/([:,]) /g, '$1')}`.trim();
}

function checkExtensions([first, ...others]: readonly Seen[]): void {
  const other = others.find((seen) => describeExtension(seen) !== describeExtension(first));
  const side = (seen: Seen): [string, Seen] => [clip(describeExtension(seen) ?? 'no extension type', 200), seen];
  if (other) throw new ConflictError('has', side(first), side(other));
}

const hasOrder = ({ type }: Field): boolean => DataType.isDictionary(type) && type.isOrdered;

function mergeField(base: Field, all: readonly Seen[], warn: (difference: string) => void): Field {
  checkExtensions(all);
  const fields = all.map(({ field }) => field);
  const where = (a: Seen, differs: (field: Field) => boolean): string =>
    `${a.parts[0].name} and ${all.find(({ field }) => differs(field))?.parts[0].name}`;
  let { type } = base;
  // A base that was made from the Parquet type alone lacks these.
  const [first] = fields;
  const isSpecial = hasOrder(first) || isInt128(first.type);
  if (isSpecial) type = first.type;
  const metadata = new Map(isSpecial ? first.metadata : [...first.metadata, ...base.metadata]);

  if (DataType.isTimestamp(type) && type.timezone) {
    const zone = zoneOf(first.type);
    const differs = (field: Field): boolean => zoneOf(field.type) !== zone;
    if (fields.some(differs)) warn(`has different time zones in ${where(all[0], differs)}, so its times are in UTC`);
    const shared = fields.some(differs) ? 'UTC' : zone;
    if (shared !== zoneOf(type)) type = new Timestamp(type.unit, shared);
  }

  const enums = all.flatMap(({ field, parts }) => {
    const categories = enumValuesOf(field);
    return categories ? [{ categories, parts }] : [];
  });
  const enumKey = ENUM_KEYS.find((key) => metadata.has(key));
  if (enumKey && enums.length === all.length) metadata.set(enumKey, enumText(mergeOrders(enums)));
  else for (const key of ENUM_KEYS) metadata.delete(key);

  const ordered = all.find(({ field }) => hasOrder(field) || enumValuesOf(field));
  const isUnlike = (field: Field): boolean =>
    !!ordered && (hasOrder(field) !== hasOrder(ordered.field) || !enumValuesOf(field) !== !enumValuesOf(ordered.field));
  if (ordered && fields.some(isUnlike)) {
    warn(`is not the same kind of category in ${where(ordered, isUnlike)}, so it has no order`);
    if (DataType.isDictionary(type)) type = new Dictionary(type.dictionary, type.indices, type.id, false);
  }

  for (const [key, value] of metadata) {
    const differs = (field: Field): boolean => field.metadata.get(key) !== value;
    if (KNOWN_KEYS.test(key) || !fields.some(differs)) continue;
    const holder = all.find(({ field }) => !differs(field)) as Seen;
    warn(`differs in its metadata ${JSON.stringify(key)} in ${where(holder, differs)}, so that is left out`);
    metadata.delete(key);
  }
  return base.clone({ type, metadata });
}

/** `base`, changed so that all that it says holds for every variant. Throws if they mean different things. */
export function mergeArrowFields(
  base: Field,
  variants: readonly Variant[],
  onWarning: (message: string) => void,
): Field {
  const byPath = variants.map(({ column }) => fieldsIn(column.arrowField ?? fieldOf(column)));
  const warn = (difference: string): void => onWarning(`Column "${nameOf(variants[0].column)}" ${difference}.`);
  return mapFields(base, (field, path) => {
    const seen = variants.flatMap((variant, index) => {
      const own = byPath[index].get(path);
      return own && !DataType.isNull(own.type) ? [{ ...variant, field: own }] : [];
    });
    return seen.length > 0 ? mergeField(field, seen, warn) : field;
  });
}
