import { toJson } from '../../common/json.js';
import { clip } from '../../common/text.js';
import type { Value } from '../../common/value.js';
import { checkGeometry, geoEntryOf } from '../../formats/metadata/geo.js';
import { commonFeature } from '../../formats/metadata/hugging-face.js';
import { checkCalendar, intervalUnitOf } from '../../formats/metadata/spark.js';
import {
  ConflictError,
  findValue,
  hasScalar,
  type MergedColumn,
  requireSame,
  type Variant,
} from '../../formats/metadata/variants.js';
import { isStoredAlike, mayNotFit, nullable, widen } from '../../formats/parquet/widen.js';
import { annotatedNode, storedNode } from '../../table/arrow/annotate.js';
import { addsTypeInfo, withPlainLists } from '../../table/arrow/fields.js';
import { fieldOf } from '../../table/arrow/view.js';
import { type Column, nameOf, typeOf } from '../../table/columns.js';
import { logicalTypeOf, typeName } from '../../table/logical-type.js';
import { leafOf, leafPaths, Repetition, type SchemaNode } from '../../table/schema.js';
import { checkerFor, TypeMismatchError } from '../../table/shred.js';
import { mergeArrowFields } from './arrow-fields.js';

interface Context {
  isEverywhere: boolean;
  /** The parts whose metadata the table starts from. */
  first: Pick<Variant, 'schema' | 'parts'>;
  onWarning?: (message: string) => void;
}

/** `unmerged` is the column with the Arrow field of one variant, as it was found. */
export type UnifiedColumn = MergedColumn & { unmerged: Column };

const side = (variant: Variant): [string, Variant] => [typeOf(variant.column), variant];

function widest(variants: readonly Variant[]): SchemaNode {
  let node = annotatedNode(variants[0].column);
  for (const variant of variants.slice(1)) {
    const own = annotatedNode(variant.column);
    const wider = widen(node, own);
    if (!wider) {
      const other = variants.find(({ column }) => !widen(annotatedNode(column), own)) ?? variants[0];
      throw new ConflictError('is', side(other), side(variant));
    }
    node = wider;
  }
  return node;
}

/** Some types hold most values of another, as float64 does those of int64. Throws for a value that would change. */
async function checkValues(node: SchemaNode, variants: readonly Variant[]): Promise<void> {
  const check = checkerFor(node);
  function isMismatch(value: Value): boolean {
    try {
      check(value);
      return false;
    } catch (error) {
      if (error instanceof TypeMismatchError) return true;
      throw error;
    }
  }
  for (const variant of variants) {
    const found = mayNotFit(annotatedNode(variant.column), node) && (await findValue(variant, isMismatch));
    if (!found) continue;
    const others = variants.filter(({ column }) => typeOf(column) !== typeOf(variant.column));
    const other = others.find(({ column }) => typeOf(column) === typeName(node)) ?? others[0];
    const what = `${typeOf(variant.column)}, with the value ${clip(toJson(found.value), 60)} that ${typeName(node)} cannot hold,`;
    throw new ConflictError('is', side(other), [what, found]);
  }
}

/** Such as GEOMETRY, whose parameter is its coordinate system. */
function describeUnknownTypes({ column }: Variant): string {
  const leaves = leafPaths(column.node).map(leafOf);
  const unknown = leaves.filter((leaf) => logicalTypeOf(leaf).kind === 'unknown' && leaf.logicalType);
  const asText = (_: string, value: { type?: string; data?: number[] }): unknown =>
    value instanceof Uint8Array || value?.type === 'Buffer' ? Buffer.from(value as Uint8Array).toString() : value;
  const types = new Set(unknown.map(({ logicalType }) => JSON.stringify(logicalType, asText)));
  return types.size > 0 ? `the Parquet annotation ${[...types].join(', ')}` : 'no annotation';
}

async function merge(variants: readonly Variant[], all: readonly Variant[], context: Context): Promise<UnifiedColumn> {
  const found = widest(variants);
  checkGeometry(variants);
  if (!geoEntryOf(variants[0])) requireSame(variants, 'has', describeUnknownTypes);
  commonFeature(variants);
  requireSame(variants, 'is', ({ column }) =>
    column.sparkInterval ? `an interval in ${intervalUnitOf(column)}` : 'no interval',
  );
  await checkCalendar(variants, context.first);
  await checkValues(found, variants);

  const annotated = context.isEverywhere && variants === all ? found : nullable(found);
  const node = storedNode(annotated);
  const own = variants.find(({ column }) => column.arrowField && isStoredAlike(annotatedNode(column), annotated))
    ?.column.arrowField;
  const isUniform =
    context.isEverywhere && all.every(({ column }) => String(column.arrowField?.type) === String(own?.type));
  const base = (own && !isUniform ? withPlainLists(own) : own)?.clone({
    nullable: node.repetition === Repetition.optional,
  });
  // A merge that throws is tried again, so its warnings wait.
  const warnings: string[] = [];
  const merged = mergeArrowFields(base ?? fieldOf({ node: annotated }), variants, (message) => warnings.push(message));
  for (const message of warnings) context.onWarning?.(message);
  // A widened column needs an Arrow field for the other columns to keep theirs.
  const isWidened = variants.every(({ column }) => column.arrowField) && !base;
  const arrowField = base || isWidened || addsTypeInfo(merged) ? merged : undefined;
  return { column: { node, arrowField }, unmerged: { node, arrowField: base }, variants };
}

/** A column that cannot be read. That matters only to a job that uses it. */
export function conflicting(column: Column, error: unknown): Column {
  if (!(error instanceof ConflictError)) throw error;
  return { ...column, conflict: `Column "${nameOf(column)}" ${error.message}.` };
}

/** The one column that holds the values of all variants with their meaning. */
export async function unifyColumn(all: readonly Variant[], context: Context): Promise<UnifiedColumn> {
  try {
    return await merge(all, all, context);
  } catch (error) {
    if (!(error instanceof ConflictError)) throw error;
  }
  // A writer that saw only nulls or empty lists had to guess the type, so such a part has no say.
  const filled: Variant[] = [];
  for (const variant of all) {
    const found = await findValue(variant, (value) => hasScalar(value));
    if (found) filled.push({ ...variant, parts: variant.parts.slice(variant.parts.indexOf(found.parts[0])) });
  }
  try {
    return await merge(filled.length > 0 ? filled : all.slice(0, 1), all, context);
  } catch (error) {
    const column = conflicting(all[0].column, error);
    return { column, unmerged: column, variants: [] };
  }
}
