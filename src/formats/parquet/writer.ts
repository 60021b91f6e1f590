import { free } from '../../common/memory.js';
import type { Sink } from '../../storage/store.js';
import type { TableSchema } from '../../table/columns.js';
import { metadataOf } from './arrow-schema.js';
import type { EncodedColumn } from './chunk.js';
import { STAMP_KEY } from './file.js';
import { FooterBuilder, MAGIC } from './footer.js';

/** Less than this waits for more, so that a small file takes one write. */
const WRITE_BYTES = 256 * 1024;

export interface WrittenFile {
  path: string;
  size: number;
  footer: Uint8Array;
}

export class ParquetWriter {
  readonly file: Sink;
  /** The bytes so far. */
  size = MAGIC.length;
  readonly #schema: TableSchema;
  readonly #footer: FooterBuilder;
  #unwritten: Uint8Array[] = [MAGIC];
  #flushed = 0;

  constructor(file: Sink, schema: TableSchema) {
    this.file = file;
    this.#schema = schema;
    this.#footer = new FooterBuilder(schema.columns.map((column) => column.node));
  }

  /** The chunks cannot be used afterwards. */
  async add(columns: readonly EncodedColumn[], rows: number): Promise<void> {
    const chunks = columns.flat().map(({ bytes, ...info }) => {
      this.#unwritten.push(bytes);
      this.size += bytes.length;
      return { ...info, offset: this.size - bytes.length };
    });
    this.#footer.add({ rows, chunks });
    if (this.size - this.#flushed >= WRITE_BYTES) await this.#flush();
  }

  /** Writes the footer and syncs. The file stays staged. A file with the wrong number of rows is never finished. */
  async finish(expectedRows: number, stamp?: string): Promise<WrittenFile> {
    if (this.#footer.rows !== expectedRows)
      throw new Error(`${this.file.path} would have ${this.#footer.rows} rows in place of ${expectedRows}.`);
    const metadata = metadataOf(this.#schema);
    const end = this.#footer.finish(stamp ? metadata.set(STAMP_KEY, stamp) : metadata);
    // A copy, since what is written is freed.
    const written = {
      path: this.file.path,
      size: this.size + end.length,
      footer: new Uint8Array(end.subarray(0, -8)),
    };
    this.#unwritten.push(end);
    await this.#flush();
    await this.file.finish();
    return written;
  }

  async #flush(): Promise<void> {
    const pieces = this.#unwritten.splice(0);
    this.#flushed = this.size;
    await this.file.write(pieces);
    pieces.forEach(free);
  }
}
