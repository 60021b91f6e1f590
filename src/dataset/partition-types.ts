// The folder names of other writers carry no types, so these are inferred, and only where the text is not changed by it.

import {
  Bool,
  type DataType,
  DateDay,
  Field,
  Float32,
  Float64,
  Int32,
  Int64,
  TimestampMicrosecond,
  Utf8,
} from 'apache-arrow';
import { tryOr, usageError } from '../common/errors.js';
import { parseJson } from '../common/json.js';
import { converterFor, type PhysicalValue } from '../table/physical-values.js';
import { type ScalarType, scalarNode } from '../table/schema-nodes.js';
import type { Partition } from './partitions.js';

const ARROW_TYPES = {
  string: new Utf8(),
  bool: new Bool(),
  int32: new Int32(),
  int64: new Int64(),
  float32: new Float32(),
  float64: new Float64(),
  date: new DateDay(),
  timestamp: new TimestampMicrosecond(),
} satisfies Partial<Record<ScalarType, DataType>>;

type FolderType = keyof typeof ARROW_TYPES;

const GUESSES: Array<[FolderType, RegExp]> = [
  ['int32', /^(0|-?[1-9]\d*)$/],
  ['int64', /^(0|-?[1-9]\d*)$/],
  ['date', /^\d{4}-\d\d-\d\d$/],
  ['bool', /^(true|false)$/],
];

/** Undefined if the text is not of the type. Older versions of DuckDB write a null as `NULL`. */
function converter(type: FolderType): (text: string | null) => PhysicalValue | null | undefined {
  const convert = converterFor(scalarNode('', type));
  return (text) => {
    if (text === null || type === 'string') return text;
    if (text === 'NULL') return null;
    const isTime = type === 'date' || type === 'timestamp';
    return tryOr(() => convert(isTime ? text : parseJson(text.replace(/^(-?)0+(?=\d)/, '$1'))));
  };
}

function guessType(texts: ReadonlyArray<string | null>): FolderType {
  const present = [...new Set(texts)].filter((text) => text !== null && text !== 'NULL') as string[];
  const fits = ([type, pattern]: [FolderType, RegExp]): boolean => {
    const convert = converter(type);
    return present.length > 0 && present.every((text) => pattern.test(text) && convert(text) !== undefined);
  };
  return GUESSES.find(fits)?.[0] ?? 'string';
}

/** The column for one key of the folder names, and what it stores for each of `texts`. */
export function typeFolderValues(
  name: string,
  texts: ReadonlyArray<string | null>,
  given: string | undefined,
): { partition: Partition; values: Array<PhysicalValue | null> } {
  if (given !== undefined && !Object.hasOwn(ARROW_TYPES, given))
    throw usageError(
      `--type: the folder column "${name}" cannot be ${given}.`,
      `Give one of ${Object.keys(ARROW_TYPES).join(', ')}.`,
    );
  const type = (given as FolderType | undefined) ?? guessType(texts);
  const values = texts.map(converter(type));
  const mismatch = values.indexOf(undefined);
  if (mismatch >= 0)
    throw usageError(`--type: the folder ${name}=${texts[mismatch]} is not of type ${type}.`, 'Choose another type.');
  const column = { node: scalarNode(name, type), arrowField: new Field(name, ARROW_TYPES[type], true) };
  return { partition: { column }, values: values as Array<PhysicalValue | null> };
}
