// Hugging Face's `datasets` describes each column as a feature. It ignores one whose Arrow type is not the column's.
import { canonicalJson } from '../../common/canonical-json.js';
import { toJson } from '../../common/json.js';
import { clip } from '../../common/text.js';
import { nameOf, type TableSchema } from '../../table/columns.js';
import { type Document, documentAt, withDocument } from './documents.js';
import { ConflictError, type MergedColumn, type Variant } from './variants.js';

export const HUGGING_FACE = 'huggingface';
const PLAIN_TYPES = ['Value', 'List', 'LargeList', 'Sequence'];

const featureNamed = (schema: TableSchema, name: string): Document =>
  documentAt(schema, HUGGING_FACE)?.info?.features?.[name];
const featureOf = ({ schema, column }: Variant): Document => featureNamed(schema, nameOf(column));

/** The parts of a feature that say more than a type does, such as labels and images, by their place in it. */
function specialParts(feature: Document, path = ''): Array<[string, Document]> {
  if (typeof feature !== 'object' || feature === null) return [];
  if (Array.isArray(feature)) return specialParts(feature[0], path);
  if (typeof feature._type !== 'string')
    return Object.entries(feature).flatMap(([name, field]) => specialParts(field, `${path}.${name}`));
  return PLAIN_TYPES.includes(feature._type) ? specialParts(feature.feature, path) : [[path, feature]];
}

/** The columns whose numbers stand for names that only the footer has. */
export const labelColumnsOf = (schema: TableSchema): string[] =>
  schema.columns
    .map(nameOf)
    .filter((name) => specialParts(featureNamed(schema, name)).some(([, { _type }]) => _type === 'ClassLabel'));

/** Whether all that `narrow` says of its values also holds under `wide`. Labels may have been added at the end. */
function covers(wide: Document, narrow: Document): boolean {
  const [wider, narrower] = [new Map(specialParts(wide)), specialParts(narrow)];
  const fits = ([path, part]: [string, Document]): boolean => {
    const other = wider.get(path);
    const names = part.names && other?.names?.slice(0, part.names.length);
    return canonicalJson({ ...other, id: undefined, names }) === canonicalJson({ ...part, id: undefined });
  };
  return wider.size === narrower.length && narrower.every(fits);
}

const describe = (variant: Variant): string =>
  specialParts(featureOf(variant))
    .map(([, { _type, names, ...rest }]) => `${_type} ${clip(toJson(names ?? rest), 200)}`)
    .join(', ') || 'without a Hugging Face feature';

/** A struct gets the fields that only the other has, as its Arrow type does. */
function withFieldsOf(feature: Document, other: Document): Document {
  const isObject = (each: Document): boolean => typeof each === 'object' && each !== null;
  if (!isObject(feature) || !isObject(other) || feature._type !== other._type) return feature;
  if (Array.isArray(feature)) return [withFieldsOf(feature[0], other[0])];
  if (typeof feature._type === 'string')
    return feature.feature ? { ...feature, feature: withFieldsOf(feature.feature, other.feature) } : feature;
  const names = new Set([...Object.keys(feature), ...Object.keys(other)]);
  return Object.fromEntries([...names].map((name) => [name, withFieldsOf(feature[name] ?? other[name], other[name])]));
}

/** The feature that holds for all variants. Throws if there is none. */
export function commonFeature(variants: readonly Variant[]): Document {
  let [widest] = variants;
  for (const variant of variants) {
    if (covers(featureOf(widest), featureOf(variant))) continue;
    if (!covers(featureOf(variant), featureOf(widest)))
      throw new ConflictError('is', [describe(widest), widest], [describe(variant), variant]);
    widest = variant;
  }
  return variants.map(featureOf).reduce(withFieldsOf, featureOf(widest));
}

export function mergeFeatures(schema: TableSchema, columns: readonly MergedColumn[]): TableSchema {
  const special = columns
    .map(({ column, variants }) => [nameOf(column), commonFeature(variants)])
    .filter(([, feature]) => specialParts(feature).length > 0);
  const merge = (document: Document): Document => {
    Object.assign(document.info.features, Object.fromEntries(special));
    return document;
  };
  return withDocument(schema, HUGGING_FACE, merge, { info: { features: {} } });
}

export const withFeaturesOf = (schema: TableSchema, names: readonly string[]): TableSchema =>
  withDocument(schema, HUGGING_FACE, (document) => {
    const left = Object.entries(document.info.features).filter(([name]) => names.includes(name));
    document.info.features = Object.fromEntries(left);
    return document;
  });
