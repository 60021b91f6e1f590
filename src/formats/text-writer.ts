import { promisify } from 'node:util';
import { gzip } from 'node:zlib';
import type { Sink } from '../storage/store.js';
import type { Batch } from '../table/batch.js';
import type { TableWriter } from './table-writer.js';

const WRITE_CHARACTERS = 2 ** 20;

export interface TextFormat {
  head?: string;
  /** Gives the text of each row, with what ends it. Rows are asked for in order. */
  linesOf(batch: Batch): (row: number) => string;
  tail?(): string;
}

export function textWriter(sink: Sink, { head = '', linesOf, tail }: TextFormat, isGzipped: boolean): TableWriter {
  let text = head;
  // Gzip members that follow each other are one file.
  async function write(): Promise<void> {
    const bytes = Buffer.from(text);
    text = '';
    await sink.write([isGzipped ? await promisify(gzip)(bytes) : bytes]);
  }
  return {
    async add(batch) {
      const lineAt = linesOf(batch);
      for (let row = 0; row < batch.rows; ) {
        while (row < batch.rows && text.length < WRITE_CHARACTERS) text += lineAt(row++);
        await write();
      }
    },
    async finish() {
      text += tail?.() ?? '';
      await write();
      await sink.finish();
    },
  };
}
