import { isUtf8 } from 'node:buffer';
import { promisify } from 'node:util';
import { gzip } from 'node:zlib';
import type { Data } from 'apache-arrow';
import { failure, tryOr } from '../../common/errors.js';
import { parseJson, toJson } from '../../common/json.js';
import { floatJson, shortestFloat32 } from '../../common/text.js';
import type { Sink } from '../../storage/store.js';
import type { Batch } from '../../table/batch.js';
import { logicalTypeOf } from '../../table/logical-type.js';
import { physicalValueAt, scalarReader } from '../../table/scalars.js';
import { Physical, type SchemaNode } from '../../table/schema.js';
import { type Assembler, assembleRows } from '../../table/values.js';
import type { TableWriter } from '../table-writer.js';

const WRITE_CHARACTERS = 2 ** 20;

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
        `"${leaf.name}" holds text that is not UTF-8, which JSON cannot.`,
        'Write Parquet, or leave the column out.',
      );
    return kind === 'json' ? embedded(text) : JSON.stringify(text);
  };
}

const asJson: Assembler<string> = {
  null: 'null',
  scalar,
  list: (items) => `[${items}]`,
  map: (entries) => `{${entries.map(([key, value]) => `${key[0] === '"' ? key : JSON.stringify(key)}:${value}`)}}`,
  struct(names) {
    const keys = names.map((name) => JSON.stringify(name));
    return (fields) => `{${fields.map((field, index) => `${keys[index]}:${field}`)}}`;
  },
};

/** Each row of a batch as one line of JSON. Integers and decimals are exact, times ISO 8601, bytes base64, NaN null. */
export const jsonReader = (batch: Batch): ((index: number) => string) => assembleRows(batch, asJson);

export function jsonlWriter(sink: Sink, isGzipped: boolean): TableWriter {
  // Gzip members that follow each other are one file.
  const write = async (text: string): Promise<void> =>
    sink.write([isGzipped ? await promisify(gzip)(text) : Buffer.from(text)]);
  return {
    async add(batch) {
      const lineAt = jsonReader(batch);
      for (let row = 0; row < batch.rows; ) {
        let text = '';
        while (row < batch.rows && text.length < WRITE_CHARACTERS) text += `${lineAt(row++)}\n`;
        await write(text);
      }
    },
    finish: () => write('').then(() => sink.finish()),
  };
}
