import { readFileSync, writeFileSync } from 'node:fs';
import { Table, tableFromIPC, tableToIPC, Utf8, vectorFromArray } from 'apache-arrow';
import * as wasm from 'parquet-wasm';
import { expect, onTestFinished } from 'vitest';
import { signatureOf, startProvider } from './provider.mjs';

// Files are written and read here with the libraries alone, so that no test judges the product by its own reader.

export function writeTable(path, table, { rowGroupSize = 1_000_000, pageBytes = 2 ** 20 } = {}) {
  const properties = new wasm.WriterPropertiesBuilder()
    .setCompression(wasm.Compression.SNAPPY)
    .setMaxRowGroupSize(rowGroupSize)
    .setDataPageSizeLimit(pageBytes)
    .build();
  writeFileSync(path, wasm.writeParquet(wasm.Table.fromIPCStream(tableToIPC(table, 'stream')), properties));
}

/** A table of `id` and `text`. */
export function writeTexts(path, texts) {
  const id = vectorFromArray(Int32Array.from(texts.keys()));
  writeTable(path, new Table({ id, text: vectorFromArray(texts, new Utf8()) }));
  return texts;
}

export const texts = (count, prefix = 'text') => Array.from({ length: count }, (_, index) => `${prefix} ${index}`);

export const readTable = (path) =>
  tableFromIPC(wasm.readParquet(readFileSync(path), { batchSize: 1_000_000 }).intoIPCStream());

export const columnNames = (path) => readTable(path).schema.fields.map((field) => field.name);

export const column = (path, name) => [...readTable(path).getChild(name)];

/** Every row, in order, holds the vector of its own text; a null in `expected` is a row with no vector. */
export function expectVectorsOf(path, expected, name = 'embedding') {
  const found = column(path, name).map((vector) => vector && String(vector.toArray().subarray(0, 3)));
  expect(found.length).toBe(expected.length);
  const wrong = expected.findIndex((text, row) => found[row] !== (text === null ? null : String(signatureOf(text))));
  expect(wrong, `row ${wrong} does not hold the vector of "${expected[wrong]}"`).toBe(-1);
}

export const modelAt = (url, dimensions = 8) =>
  `--model openai:text-embedding-3-small --base-url ${url}/v1 --dimensions ${dimensions}`;

/** The stand-in API, for the length of one test. `flags` point the command at it. */
export async function provider(options = {}) {
  const server = await startProvider(options);
  onTestFinished(server.close);
  return { ...server, port: Number(new URL(server.url).port), flags: modelAt(server.url) };
}

export async function until(condition) {
  for (const giveUpAt = Date.now() + 60_000; !condition(); await new Promise((resolve) => setTimeout(resolve, 5))) {
    if (Date.now() > giveUpAt) throw new Error(`Still not true after a minute: ${condition}`);
  }
}
