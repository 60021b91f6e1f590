import {
  Binary,
  Bool,
  DataType,
  Date_,
  Decimal,
  Dictionary,
  Duration,
  Field,
  FixedSizeBinary,
  FixedSizeList,
  Float,
  Int,
  LargeBinary,
  LargeUtf8,
  List,
  Map_,
  Null,
  Struct,
  Time,
  Timestamp,
  Type,
  Utf8,
} from 'apache-arrow';

const CLASSES: Record<string, { prototype: DataType } | undefined> = {
  ...{ Binary, Bool, Date: Date_, Decimal, Dictionary, Duration, FixedSizeBinary, FixedSizeList, Float, Int },
  ...{ LargeBinary, LargeUtf8, List, Map: Map_, Null, Struct, Time, Timestamp, Utf8 },
};

/** The same type in this copy of apache-arrow, which knows only its own classes. `require` loads another copy. */
export function toLocalType(type: DataType): DataType {
  const local = CLASSES[Type[type.typeId]];
  if (type instanceof DataType || !local) return type;
  const { children, dictionary, indices } = type as Partial<Dictionary> & DataType;
  return Object.assign(Object.create(local.prototype), type, {
    ...(children && {
      children: children.map(
        (child: Field) => new Field(child.name, toLocalType(child.type), child.nullable, child.metadata),
      ),
    }),
    ...(dictionary && indices && { dictionary: toLocalType(dictionary), indices: toLocalType(indices) }),
  });
}
