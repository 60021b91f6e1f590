import { DataType, Dictionary, type Field, Int32, List, Uint32 } from 'apache-arrow';
import { EXTENSION, isInt128 } from './annotate.js';

/** The key in a field's metadata under which a column of vectors says what made it. */
export const EMBEDDING_KEY = 'bucketline.embedding';

/** The field with `change` applied to it and to each field inside it. A path names struct fields, and numbers others. */
export function mapFields(field: Field, change: (field: Field, path: string) => Field, path = ''): Field {
  const changed = change(field, path);
  const { type } = changed;
  // The writers of a map do not agree on the names of its key and value.
  const isNamed = DataType.isStruct(type) && !path.endsWith('/map');
  const stepTo = (child: Field, index: number): string =>
    isNamed ? JSON.stringify(child.name) : DataType.isMap(type) ? 'map' : String(index);
  const children = type.children?.map((child: Field, index: number) =>
    mapFields(child, change, `${path}/${stepTo(child, index)}`),
  );
  return children ? changed.clone({ type: Object.assign(Object.create(type), { children }) }) : changed;
}

export const mapTypes = (field: Field, change: (type: DataType) => DataType): Field =>
  mapFields(field, (each) => each.clone({ type: change(each.type) }));

export function fieldsIn(field: Field): Map<string, Field> {
  const fields = new Map<string, Field>();
  mapFields(field, (each, path) => fields.set(path, each) && each);
  return fields;
}

/** Each file may have its own categories, and together they can be more than a small index counts. */
export const withWideIndexes = (field: Field): Field =>
  mapFields(field, (each) => {
    const { type } = each;
    if (!DataType.isDictionary(type)) return each;
    // Polars cannot read its own nested categories with a signed index.
    const indices = isFromPolars(each) ? new Uint32() : new Int32();
    return each.clone({ type: new Dictionary(type.dictionary, indices, type.id, type.isOrdered) });
  });

/** A tensor is an extension of a list of fixed size, so it ends with that. */
export const withPlainLists = (field: Field): Field =>
  mapFields(field, (each) =>
    DataType.isFixedSizeList(each.type)
      ? each.clone({
          type: new List(each.type.valueField),
          metadata: new Map([...each.metadata].filter(([key]) => !key.startsWith('ARROW:extension:'))),
        })
      : each,
  );

export function zoneOf(type: DataType): string {
  const zone = DataType.isTimestamp(type) && type.timezone;
  return !zone || /^(Etc\/UTC|[+-]00:00|Z)$/.test(zone) ? 'UTC' : zone;
}

/** The extension that a field names, unless Parquet has a type for it. */
export function extensionOf({ metadata }: Field): string | undefined {
  const name = metadata.get(EXTENSION);
  return name === 'arrow.uuid' || name === 'arrow.json' ? undefined : name;
}

/** Whether a reader would take the values for something else, or know less of them, without this Arrow field. */
export const addsTypeInfo = (arrowField: Field): boolean =>
  arrowField.metadata.has(EMBEDDING_KEY) ||
  [...fieldsIn(arrowField).values()].some(
    (field) =>
      extensionOf(field) ||
      zoneOf(field.type) !== 'UTC' ||
      DataType.isDuration(field.type) ||
      isInt128(field.type) ||
      (DataType.isDictionary(field.type) && field.type.isOrdered),
  );

const isFromPolars = ({ metadata }: Field): boolean => [...metadata.keys()].some((key) => key.startsWith('_PL_'));
