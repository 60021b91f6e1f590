import {
  DataType,
  DateDay,
  Dictionary,
  Field,
  FixedSizeList,
  LargeList,
  List,
  Map_,
  Struct,
  TimeMillisecond,
  TimestampMillisecond,
  TimeUnit,
} from 'apache-arrow';
import { MAX_NESTING } from '../limits.js';
import { Physical, Repetition, type SchemaNode } from '../schema.js';
import { decimalNode, integerNode, listNode, scalarNode, structNode } from '../schema-nodes.js';

/** Its message ends the sentence "The column has …". */
export class UnsupportedTypeError extends Error {}

const isAnyList = (type: DataType): boolean =>
  DataType.isList(type) || DataType.isLargeList(type) || DataType.isFixedSizeList(type);

export const isText = (type: DataType): boolean =>
  DataType.isUtf8(type) || DataType.isLargeUtf8(type) || DataType.isUtf8View(type);

const isBytes = (type: DataType): boolean =>
  DataType.isBinary(type) || DataType.isLargeBinary(type) || DataType.isBinaryView(type);

/** Parquet has no unit of seconds, so those become milliseconds. */
const parquetUnit = (unit: TimeUnit): object => ({ [`field_${Math.max(1, unit)}`]: {} });

function leafNode(name: string, type: DataType, extension: string | undefined): SchemaNode {
  const leaf = (physical: number, rest?: Partial<SchemaNode>): SchemaNode => ({
    ...scalarNode(name, 'bool'),
    physical,
    ...rest,
  });
  if (DataType.isNull(type)) return leaf(Physical.int32, { logicalType: { field_11: {} } });
  if (DataType.isBool(type)) return scalarNode(name, 'bool');
  if (isText(type)) return scalarNode(name, extension === 'arrow.json' ? 'json' : 'string');
  if (isBytes(type)) return leaf(Physical.bytes);
  if (DataType.isDate(type)) return scalarNode(name, 'date');
  if (DataType.isDuration(type)) return scalarNode(name, 'int64');
  if (DataType.isInt(type)) return integerNode(name, type.bitWidth, type.isSigned);
  if (DataType.isFloat(type)) {
    const half = leaf(Physical.fixed, { length: 2, logicalType: { field_15: {} } });
    return [half, scalarNode(name, 'float32'), scalarNode(name, 'float64')][type.precision];
  }
  if (DataType.isFixedSizeBinary(type) && type.byteWidth > 0)
    return leaf(Physical.fixed, {
      length: type.byteWidth,
      logicalType: extension === 'arrow.uuid' ? { field_14: {} } : undefined,
    });
  if (DataType.isDecimal(type) && type.scale >= 0 && type.scale <= type.precision)
    return { ...decimalNode(name, type.precision, type.scale), length: type.bitWidth / 8 };
  if (DataType.isTimestamp(type)) {
    const isZoned = Boolean(type.timezone);
    return leaf(Physical.int64, {
      convertedType: isZoned ? [9, 9, 10][type.unit] : undefined,
      logicalType: { field_8: { field_1: isZoned, field_2: parquetUnit(type.unit) } },
    });
  }
  if (DataType.isTime(type)) {
    const logicalType = { field_7: { field_1: false, field_2: parquetUnit(type.unit) } };
    return leaf(type.bitWidth === 64 ? Physical.int64 : Physical.int32, { logicalType });
  }
  throw new UnsupportedTypeError(`the Arrow type ${type}, which Parquet cannot hold`);
}

/** The Parquet type of a field. Arrow does not enforce "not null", so only the keys of maps are required. */
export function nodeOf(field: Field, depth = 0): SchemaNode {
  if (depth > MAX_NESTING) throw new UnsupportedTypeError(`types nested deeper than the limit of ${MAX_NESTING}`);
  const { name } = field;
  const type: DataType = DataType.isDictionary(field.type) ? field.type.dictionary : field.type;
  const inner = (child: Field): SchemaNode => nodeOf(child, depth + 1);
  if (isAnyList(type)) return listNode(name, inner(type.children[0]));
  if (DataType.isStruct(type) && type.children.length > 0) return structNode(name, type.children.map(inner));
  if (!DataType.isMap(type)) return leafNode(name, type, field.metadata.get('ARROW:extension:name'));
  const [key, value] = type.children[0].type.children.map(inner);
  const pair = [
    { ...key, name: 'key', repetition: Repetition.required },
    { ...value, name: 'value' },
  ];
  const entries = { ...structNode('key_value', pair), repetition: Repetition.repeated };
  return { ...structNode(name, [entries]), convertedType: 1, logicalType: { field_2: {} } };
}

function storedType(type: DataType, keepsFixedLists: boolean): DataType {
  const inner = (child: Field): Field => storedFieldOf(child, keepsFixedLists);
  if (DataType.isDictionary(type))
    return new Dictionary(storedType(type.dictionary, keepsFixedLists), type.indices, type.id, type.isOrdered);
  if (DataType.isDate(type)) return new DateDay();
  if (DataType.isTime(type) && type.unit === TimeUnit.SECOND) return new TimeMillisecond();
  if (DataType.isTimestamp(type) && type.unit === TimeUnit.SECOND) return new TimestampMillisecond(type.timezone);
  if (DataType.isStruct(type)) return new Struct(type.children.map(inner));
  if (DataType.isLargeList(type)) return new LargeList(inner(type.children[0]));
  if (DataType.isFixedSizeList(type) && keepsFixedLists)
    return new FixedSizeList(type.listSize, inner(type.children[0]));
  if (isAnyList(type)) return new List(inner(type.children[0]));
  if (!DataType.isMap(type)) return type;
  const [entries] = type.children;
  const [key, value] = entries.type.children.map(inner);
  const pair = new Struct([new Field(key.name, key.type, false, key.metadata), value]);
  return new Map_(new Field(entries.name, pair, false), type.keysSorted);
}

/** The field as it describes what `nodeOf` stores. */
export const storedFieldOf = (field: Field, keepsFixedLists = true): Field =>
  new Field(field.name, storedType(field.type, keepsFixedLists), true, field.metadata);
