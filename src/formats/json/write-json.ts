import { isUtf8 } from 'node:buffer';
import type { Data } from 'apache-arrow';
import { failure, tryOr } from '../../common/errors.js';
import { parseJson, toJson } from '../../common/json.js';
import { floatJson, shortestFloat32 } from '../../common/text.js';
import { logicalTypeOf } from '../../table/logical-type.js';
import { physicalValueAt, scalarReader } from '../../table/scalars.js';
import { Physical, type SchemaNode } from '../../table/schema.js';
import { type Assembler, assembleRows } from '../../table/values.js';
import type { TextFormat } from '../text-writer.js';

/** Text that is not JSON after all is kept, as a string. */
const embedded = (json: string): string => tryOr(() => toJson(parseJson(json))) ?? JSON.stringify(json);

function scalar(leaf: SchemaNode, data: Data): (index: number) => string {
  const read = scalarReader(leaf, data);
  const { kind } = logicalTypeOf(leaf);
  if (leaf.physical === Physical.float) return (index) => floatJson(shortestFloat32(read(index) as number));
  if (leaf.physical === Physical.double || kind === 'float16') return (index) => floatJson(read(index) as number);
  if (kind === 'decimal') return (index) => read(index) as string;
  if (kind !== 'string' && kind !== 'json') return (index) => toJson(read(index));
  return (index) => {
    const text = read(index) as string;
    if (text.includes('\uFFFD') && !isUtf8(physicalValueAt(leaf, data, index) as Uint8Array))
      throw failure(
        `"${leaf.name}" holds text that is not UTF-8, which a text format cannot.`,
        'Write Parquet, or leave the column out.',
      );
    return kind === 'json' ? embedded(text) : JSON.stringify(text);
  };
}

/** Integers and decimals are exact, times ISO 8601, bytes base64, NaN null. */
export const asJson: Assembler<string> = {
  null: 'null',
  scalar,
  list: (items) => `[${items}]`,
  map: (entries) => `{${entries.map(([key, value]) => `${key[0] === '"' ? key : JSON.stringify(key)}:${value}`)}}`,
  struct(names) {
    const keys = names.map((name) => JSON.stringify(name));
    return (fields) => `{${fields.map((field, index) => `${keys[index]}:${field}`)}}`;
  },
};

export const jsonLines: TextFormat = {
  linesOf(batch) {
    const jsonAt = assembleRows(batch, asJson);
    return (row) => `${jsonAt(row)}\n`;
  },
};

/** One array, with a row on each line. */
export function jsonArray(): TextFormat {
  let rows = 0;
  return {
    head: '[',
    linesOf(batch) {
      const jsonAt = assembleRows(batch, asJson);
      return (row) => `${rows++ > 0 ? ',' : ''}\n${jsonAt(row)}`;
    },
    tail: () => '\n]\n',
  };
}
