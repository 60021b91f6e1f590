import { readFileSync } from 'node:fs';
import { tableFromIPC } from 'apache-arrow';
import { parquetWriteFile } from 'hyparquet-writer';
import { readParquet } from 'parquet-wasm';
import { expect } from 'vitest';

/** Writes a table with the one column `text`. */
export function writeTexts(filename, texts) {
  parquetWriteFile({ filename, columnData: [{ name: 'text', data: texts, type: 'STRING' }] });
}

export function readVectors(path) {
  const table = tableFromIPC(readParquet(readFileSync(path)).intoIPCStream());
  return Array.from(table.getChild('embedding'), (vector) => vector && [...vector]);
}

export function expectVectors(path, vectors) {
  expect(readVectors(path)).toEqual(vectors.map((vector) => vector?.map((value) => expect.closeTo(value, 5)) ?? null));
}

export function cosine(a, b) {
  return a.reduce((sum, value, index) => sum + value * b[index], 0) / Math.hypot(...a) / Math.hypot(...b);
}
